"""A simulated network for the real daemon to watch."""
