"""Reads counts from sources. Other packages use `base.py` and `registry.py`, whatever the type."""
