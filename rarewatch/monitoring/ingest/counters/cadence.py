"""Learns how often each counter is written, so that a slow collector's pauses are not taken for outages."""

import numpy as np

from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.series.counts import Floats, Indexes
from rarewatch.monitoring.windows.increases import ordinary_gap
from rarewatch.settings import Monitor

ASSUMED_INTERVAL = 900.0
"""Until a counter has two readings, it may be written as seldom as this."""
_OVERDUE = 2.5
"""In usual intervals. It lets a collector miss one write."""
_MOST_FROM_ONE_GAP = 3600.0
_GAPS, _KEPT = "baseline/gaps", 4


def longest_gap(monitor: Monitor, usual: float | Floats) -> Floats:
    """The longest time between two readings that is no outage."""
    return np.asarray(np.maximum(ordinary_gap(monitor), _OVERDUE * usual))


def patience(monitor: Monitor, usual: float | Floats) -> Floats:
    """The time after a reading at which the next one is overdue."""
    return np.asarray(np.maximum(monitor.stale_after, _OVERDUE * usual))


class Cadence:
    """Keeps each counter's last four gaps between readings. Its usual interval is the second longest.

    So neither one outage nor an extra reading changes it.
    """

    def __init__(self, table: Columns) -> None:
        self._table = table
        # A monitor that never has two readings of a counter at once does without the column.
        if _GAPS in table.arrays:
            table.declare(_GAPS, np.zeros(_KEPT))

    def usual(self, if_none: float = ASSUMED_INTERVAL) -> Floats:
        """The interval of every counter. One that has shown none is taken to be like the others."""
        gaps = self._table.arrays.get(_GAPS, np.zeros((self._table.size, _KEPT)))
        usual = _second_longest(*gaps.T)
        known = usual[usual > 0]
        return np.where(usual > 0, usual, np.median(known) if known.size else if_none)

    def learn(self, rows: Indexes, counter: Indexes, gaps: Floats) -> Floats:
        """Take the gap before each reading, which is 0 if unknown. Returns the interval known before each.

        `counter` is each reading's place in `rows`, as in `Readings`.
        """
        self._table.declare(_GAPS, np.zeros(_KEPT))
        # Lay out each counter's stored gaps, followed by its new ones.
        sizes = np.bincount(counter, minlength=len(rows)) + _KEPT
        ends, kept = np.cumsum(sizes), np.arange(_KEPT)
        places = np.arange(len(gaps)) + _KEPT * counter
        line = np.empty(len(gaps) + _KEPT * len(rows))
        line[(ends - sizes)[:, None] + kept] = self._table[_GAPS][rows]
        line[places + _KEPT] = np.ceil(gaps)
        self._table.assign(_GAPS, rows, line[(ends - _KEPT)[:, None] + kept])
        usual = _second_longest(*(line[back : back - _KEPT] for back in range(_KEPT)))[places]
        return np.where(usual > 0, usual, ASSUMED_INTERVAL)


def _second_longest(*gaps: Floats) -> Floats:
    a, b, c, d = gaps
    high, other_high = np.maximum(a, b), np.maximum(c, d)
    second = np.maximum(np.minimum(high, other_high), np.maximum(np.minimum(a, b), np.minimum(c, d)))
    return np.where(second > 0, second, np.minimum(np.maximum(high, other_high), _MOST_FROM_ONE_GAP))
