"""Renders the status pages."""
