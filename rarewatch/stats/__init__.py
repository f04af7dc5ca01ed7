"""Limits, surge detection, coverage and planning. NumPy and SciPy only."""
