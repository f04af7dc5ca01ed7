"""Counts running totals.

`ingestor.py` is the way in for polls, and `history.py` for slices of time. Both give the readings to
`engine.py`, which finds each one's increase; `rules.py` judges falls, restarts and wraps. `sums.py` then says
to which series an increase belongs, and `filing.py` to which bucket and period.
"""
