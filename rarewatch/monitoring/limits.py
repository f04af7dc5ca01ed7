"""Confidence limits by a monitor's settings."""

from collections.abc import Callable
from functools import cache

import numpy as np

from rarewatch.monitoring.readings import ANY_NUMBER
from rarewatch.monitoring.series.counts import Counts, Floats, greatest, least
from rarewatch.settings import Monitor, Window
from rarewatch.stats.arguments import checked_counts, checked_tail
from rarewatch.stats.limits import limits_of_checked

_LimitsOf = Callable[[Counts, Counts], tuple[Floats, Floats]]
_tail = cache(checked_tail)


def limits(monitor: Monitor, window: Window, failures: Counts, trials: Counts) -> tuple[Floats, Floats]:
    # The full check costs as much as the limits of a few series, so it runs only to name what is wrong.
    if failures.size and not (least(failures) >= 0 and greatest(failures - trials) <= 0):
        checked_counts(failures, trials)
    tail = _tail(monitor.confidence, window.method, monitor.one_sided, monitor.burst)
    return limits_of_checked(failures, trials, tail, window.method, monitor.burst)


def worst_counts(failures: Counts, trials: Counts, doubtful: Floats) -> tuple[Floats, Floats]:
    """The counts if the rejected rows had all the failures that they may have had, and no successes."""
    more = np.minimum(doubtful, float(ANY_NUMBER))
    return failures.astype(float) + more, trials.astype(float) + more


def widened(
    limits_of: _LimitsOf, failures: Counts, trials: Counts, doubtful: Floats, upper: Floats
) -> Floats:
    """The upper limits, raised to allow for the doubtful failures."""
    rows, result = np.flatnonzero(doubtful), upper.copy()
    worst = limits_of(*worst_counts(failures[rows], trials[rows], doubtful[rows]))[1]
    result[rows] = np.where(doubtful[rows] < float(ANY_NUMBER), np.maximum(worst, upper[rows]), 1.0)
    return result
