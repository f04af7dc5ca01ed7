"""Turns readings into window counts, verdicts and alerts. Start with `tracker.py`.

Nothing here does I/O or reads a clock: the time is always an argument.
"""
