"""Keeps the series of a monitor as the rows of a table of NumPy columns."""
