"""Runs history through the monitoring code, to show which alerts would have fired."""
