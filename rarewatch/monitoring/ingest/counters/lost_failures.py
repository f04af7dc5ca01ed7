"""Finds the failures that a counter showed only in rejected readings.

The next good reading usually includes them. It does not if the counter restarted or was cleared first, which
is just what people do with a saturated one. And a counter that was removed has no next reading.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from rarewatch.monitoring.ingest.counters.step import NOT_SKIPPED, CounterStep
from rarewatch.monitoring.readings import Key, Readings, Rejection
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask, count, greatest_by, least_by
from rarewatch.monitoring.series.table import SeriesTable

_RISE, _TIME = "baseline/rejected_rise", "baseline/rejected_time"
_DOUBTED = "baseline/doubted_rise"
"""A rise above the present baseline that is doubtful already. Further rejected readings show it again."""


class Rises(NamedTuple):
    """For each counter, the failures that only rejected readings showed, and the `time` of the last one."""

    failures: Floats
    time: Floats


def began_anew(step: CounterStep) -> Mask:
    """The readings that became a baseline, without an increase from the baseline before."""
    return np.asarray(step.is_restart | (step.has_moved & (step.skips != NOT_SKIPPED) & ~step.is_counted))


class LostFailures:
    """Remembers how far rejected readings rose above each baseline. It has no columns until one does."""

    def __init__(self, table: SeriesTable) -> None:
        self._table = table
        if _RISE in table.arrays:
            self._declare()

    @property
    def is_waiting(self) -> bool:
        table = self._table
        return _RISE in table.arrays and not (table.is_blank(_RISE) and table.is_blank(_DOUBTED))

    @property
    def rises(self) -> Rises:
        """What the rejected readings so far have shown, and is not yet doubtful."""
        table = self._table
        if _RISE in table.arrays:
            return Rises(table[_RISE], table[_TIME])
        return Rises(np.zeros(table.size), np.full(table.size, np.nan))

    def note_rejected(self, readings: Readings) -> None:
        """Call this before the usable readings move the baselines."""
        if count((rises := self.rises_after(readings)).failures):
            self._declare()
            self._table[_RISE], self._table[_TIME] = rises

    def rises_after(self, readings: Readings) -> Rises:
        """What `rises` would be if these readings were noted."""
        table, by_key = self._table, defaultdict(list)
        for each in readings.rejected:
            if each.most_failures and each.key is not None and each.key in table:
                by_key[each.key].append(each)
        if not by_key:
            return self.rises
        good = _good_readings(readings, by_key)
        rises, times = (column.copy() for column in self.rises)
        for (key, rejected), row in zip(by_key.items(), table.find(list(by_key)).tolist(), strict=True):
            if more := self._rises(row, rejected, good.get(key, [])):
                doubted = table[_DOUBTED][row] if _RISE in table.arrays else 0.0
                rises[row] = max(rises[row], more.pop(None, 0) - doubted) + more.total()
                times[row] = max(each.time or 0.0 for each in rejected) or np.nan
        return Rises(rises, times)

    def settle(self, step: CounterStep) -> tuple[Indexes, Floats, Floats]:
        """The counters that began anew after such a reading, and the failures that each has lost.

        The third array has the time of their last increase before that, if it is in this step.
        Call this only while `is_waiting`.
        """
        table, rises = self._table, self._table[_RISE]
        anew = began_anew(step)
        lost = np.flatnonzero(table.mask(step.rows[anew]) & (rises > 0))
        moved = table.mask(step.moved)
        table.assign(_DOUBTED, moved, 0.0)
        table.assign(_RISE, moved & ~(table["baseline/time"] <= table[_TIME]), 0.0)
        if not count(table[_RISE]) and not count(table[_DOUBTED]):
            for name in (_RISE, _DOUBTED, _TIME):
                table.reset(name)
        anew_at = least_by(step.rows[anew], step.at[anew], table.size)
        before = step.is_counted & (step.at < anew_at[step.rows])
        return lost, rises[lost], greatest_by(step.rows[before], step.at[before], table.size)[lost]

    def mark_doubted(self, counters: Mask) -> None:
        table = self._table
        table.assign(_DOUBTED, counters, (table[_DOUBTED] + table[_RISE])[counters])
        table.assign(_RISE, counters, 0.0)

    def _rises(
        self, row: int, rejected: list[Rejection], good: list[tuple[float, int]]
    ) -> Counter[float | None]:
        """The highest rise after each good reading, by its time. None stands for the baseline."""
        table, rises = self._table, Counter[float | None]()
        for each in rejected:
            time = math.inf if each.time is None else each.time
            following = next((failures for at, failures in good if at > time), -1)
            if time <= table["baseline/time"][row] or following >= each.most_failures:
                continue
            earlier = [(at, failures) for at, failures in good if at < time]
            if earlier and not earlier[-1][0] <= table["baseline/time"][row]:
                rises[earlier[-1][0]] = max(rises[earlier[-1][0]], each.most_failures - earlier[-1][1])
            elif not np.isnan(table["baseline/read_at"][row]):
                rises[None] = max(rises[None], each.most_failures - int(table["baseline/failures"][row]))
        return +rises

    def _declare(self) -> None:
        self._table.declare(_RISE, 0.0)
        self._table.declare(_DOUBTED, 0.0)
        self._table.declare_time(_TIME, follows_clock=False)


def _good_readings(readings: Readings, keys: Container[Key]) -> dict[Key, list[tuple[float, int]]]:
    """The time and the failures of each usable reading of these counters."""
    if readings.time is None:
        return {}
    good, key_places = {}, readings.key_places
    for place, key in enumerate(readings.keys):
        if key in keys:
            own = slice(*np.searchsorted(key_places, (place, place + 1)))
            good[key] = list(zip(readings.time[own].tolist(), readings.failures[own].tolist(), strict=True))
    return good
