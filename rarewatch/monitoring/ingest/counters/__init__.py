"""Counts running totals. `ingestor.py` is the way in, and `rules.py` judges falls, restarts and wraps."""
