"""Presents history to the monitoring code as a sequence of polls."""
