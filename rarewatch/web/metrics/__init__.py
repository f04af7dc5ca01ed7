"""Renders the Prometheus metrics."""
