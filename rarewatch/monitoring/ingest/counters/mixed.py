"""Finds several counters that share their labels, so that their rows pass for the readings of one.

Each of them keeps rising on a track of its own. So the readings fall again and again, and between the falls
they return to the highest track. The rules cannot see that, since they take each fall for one bad reading.
"""

import math
from dataclasses import astuple, dataclass

import numpy as np

from rarewatch.monitoring.ingest.counters.baselines import other_column
from rarewatch.monitoring.ingest.counters.state import TELLING_FAILURES
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask
from rarewatch.settings import Monitor

_CLOSE = 4
"""Falls that are at most this many readings apart form a streak."""
_RETURNS = 3
"""A streak with this many returns to the highest track is several counters."""
_READINGS_TO_TRUST = 10
"""A streak of `_CLOSE` falls or more ends only after this many readings without one."""
_YOUNG = 600.0
"""A rise is a leap if, at its speed, the whole total would have taken fewer seconds than this."""
_LEAST_LEAP = 1000
"""In trials. Totals that are closer than this are more likely those of one young counter."""
_LAST, _STREAK = "baseline/last_level", "baseline/streak"


@dataclass
class _Streak:
    """A counter's recent falls. A round lasts from one fall off the highest track to the next."""

    last_fall: float = -math.inf
    """The place of the reading that fell. When stored, it is counted back from the next reading."""
    falls: float = 0.0
    peak: float = 0.0
    lowest: float = 0.0
    lowest_before: float = 0.0
    """In the round before this one."""
    returns: float = 0.0
    began_with_leap: bool = False

    @property
    def is_mixed(self) -> bool:
        return self.returns >= _RETURNS or bool(self.began_with_leap and self.falls)

    def lasts_until(self) -> float:
        return self.last_fall + (_READINGS_TO_TRUST if self.falls >= _CLOSE else _CLOSE)

    def add_fall(self, place: int, top: float, bottom: float) -> None:
        self.last_fall, self.falls = place, self.falls + 1
        if top < self.peak:
            self.lowest = min(self.lowest, bottom)
            return
        # A counter that keeps restarting has no lowest track that only rises.
        if self.peak and not self.is_mixed:
            self.returns = self.returns + 1 if self.lowest_before <= self.lowest <= bottom else 0
        self.peak, self.lowest_before, self.lowest = top, self.lowest, bottom


class MixedCounters:
    """Follows each counter's readings as they come, whatever the rules make of them."""

    def __init__(self, monitor: Monitor, table: Columns) -> None:
        self._monitor, self._table = monitor, table
        # A monitor that never has two readings of a counter at once does without the columns.
        if _LAST in table.arrays:
            self._declare()

    def find(self, rows: Indexes, readings: Readings, firsts: Indexes, is_new: Mask) -> tuple[Mask, Mask]:
        """The readings that come from several counters, and those that are too few to tell.

        `rows` is as in `CounterStep`. `firsts` has the place of each counter's first reading, and `is_new`
        says whether it lacks a baseline. A new counter whose only few readings leap begins at the last.
        """
        self._declare()
        table, own, ends = self._table, rows[firsts], np.append(firsts[1:], len(rows))
        level, other = self._levels(readings), other_column(readings)
        before = np.roll(level, 1)
        before[firsts] = np.where(is_new, np.nan, table[_LAST][own])
        falls = np.flatnonzero(level < before)
        # Many collectors write zeros when a device does not answer.
        falls = falls[other[falls] != 0] if readings.trial_rate is None else falls[level[falls] != 0]
        table.assign(_LAST, own, level[ends - 1])
        table.assign(_STREAK, own[is_new], astuple(_Streak()))

        # The rules know no pace for a new counter, so after a leap the first fall must be enough.
        leapt = np.flatnonzero(is_new)[self._leaps(level, readings, firsts[is_new], ends[is_new])]
        table.assign(_STREAK, own[leapt], astuple(_Streak(last_fall=1, began_with_leap=True)))
        mixed, doubtful = np.zeros(len(rows), dtype=bool), np.zeros(len(rows), dtype=bool)
        for at in leapt[ends[leapt] - firsts[leapt] <= _CLOSE].tolist():
            doubtful[firsts[at] : ends[at] - 1] = True

        low, high = np.searchsorted(falls, firsts), np.searchsorted(falls, ends)
        for at in np.flatnonzero((high > low) | np.isfinite(table[_STREAK][own, 0])).tolist():
            part, own_falls = slice(firsts[at], ends[at]), falls[low[at] : high[at]] - firsts[at]
            mixed[part] = self._follow(own[at : at + 1], before[part], level[part], own_falls)
        return mixed, doubtful

    def suspects_any(self) -> bool:
        """Whether some counter is in a streak, so that even its single readings must come here."""
        return _STREAK in self._table.arrays and bool(np.isfinite(self._table[_STREAK][:, 0]).any())

    def _declare(self) -> None:
        self._table.declare(_LAST, np.nan)
        self._table.declare(_STREAK, np.array(astuple(_Streak())))

    def _levels(self, readings: Readings) -> Floats:
        """The column whose falls are telling. Trials that wrap fall often, but their failures hardly do."""
        return np.asarray(other_column(readings) if self._by_trials(readings) else readings.failures, float)

    def _by_trials(self, readings: Readings) -> bool:
        return readings.trial_rate is None and not self._monitor.wrap

    def _follow(self, row: Indexes, before: Floats, level: Floats, falls: Indexes) -> Mask:
        """Mark one counter's mixed readings, back to the start of their streak if that is among them."""
        streak, mixed = _Streak(*self._table[_STREAK][row[0]].tolist()), np.zeros(len(level), dtype=bool)
        marked_to = 0
        for place in [*falls.tolist(), None]:
            if streak.is_mixed:
                until = int(streak.lasts_until()) + 1
                mixed[marked_to:until], marked_to = True, until
            if (len(level) if place is None else place) > streak.lasts_until():
                streak, marked_to = _Streak(), max((place or 0) - _CLOSE, 0)
            if place is not None:
                streak.add_fall(place, before[place], level[place])
        streak.last_fall -= len(level)
        self._table.assign(_STREAK, row, astuple(streak))
        return mixed

    def _leaps(self, level: Floats, readings: Readings, firsts: Indexes, ends: Indexes) -> Mask:
        """Whether each of these new counters leaps within its first readings."""
        assert readings.time is not None
        least = _LEAST_LEAP if self._by_trials(readings) else TELLING_FAILURES
        head = np.minimum(firsts[:, None] + np.arange(_CLOSE + 1), ends[:, None] - 1)
        rise, seconds = np.diff(level[head]), np.diff(readings.time[head])
        # A counter that has read zero is known to be young.
        leaps = (rise >= least) & (level[head].min(axis=1, keepdims=True) > 0)
        leaps &= rise * _YOUNG > level[head].max(axis=1, keepdims=True) * seconds
        # A young counter rises as steeply, but a collector reads it only once in each sweep.
        leaps &= seconds < self._monitor.every / 2
        return np.asarray(leaps.any(axis=1))
