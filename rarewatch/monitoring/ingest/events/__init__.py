"""Counts slices of events, and reads them again for late rows. `ingestor.py` is the way in."""
