"""Readings to windows to verdicts to alert transitions. No I/O and no clock: time is an argument."""
