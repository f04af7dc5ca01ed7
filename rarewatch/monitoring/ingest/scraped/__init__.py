"""Counts the raw samples of a metrics server, on the same path as a table of readings.

A counter here counts only failures, successes or trials, exists only once it has counted something, and
restarts with its target. `totals.py` turns these into one running total for each series and target.
"""
