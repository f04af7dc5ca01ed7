"""Times at which something can change though no new row arrives."""

from collections.abc import Iterable, Iterator

import numpy as np

from rarewatch.monitoring.series.counts import Floats

Deadlines = Iterator[float | Floats]
"""Unix seconds on our clock, singly or as a column. NaN and times in the past mean nothing."""

ROUNDING = 1e-3
"""Seconds by which a sum or a difference of two timestamps may be off."""


def earliest(deadlines: Iterable[float | Floats], now: float) -> float:
    """The first deadline that has not clearly passed, or infinity."""
    times = np.hstack([np.inf, *deadlines])
    return float(times[times > now - ROUNDING].min())
