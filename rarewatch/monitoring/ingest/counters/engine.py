"""Finds the increase that led to each reading, however many readings of a counter a query returns.

Polls, slices of history and replays all come through here, so the same rules hold for all of them.
"""

import math

import numpy as np

from rarewatch.monitoring.ingest.counters.baselines import Baselines
from rarewatch.monitoring.ingest.counters.cadence import Cadence, longest_gap
from rarewatch.monitoring.ingest.counters.mixed import MixedCounters
from rarewatch.monitoring.ingest.counters.runs import OrdinaryRuns
from rarewatch.monitoring.ingest.counters.step import CounterStep
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask, greatest_by, least_by
from rarewatch.settings import Monitor

_FURTHEST = "baseline/furthest_time"
_DAY = 86400.0
_ABSENCE = 3600.0
"""A counter without a reading for this long may not have existed, so `trial_rate` earns nothing for it."""


class CounterEngine:
    """Counts the readings of the counters in one table. It knows nothing of series or windows."""

    def __init__(self, monitor: Monitor, table: Columns, form: str | None = None) -> None:
        self.baselines = Baselines(monitor, table, form)
        self.cadence = Cadence(table)
        # A metrics server tells its series apart by all their labels.
        self._mixed = None if monitor.reads_samples else MixedCounters(monitor, table)
        self._monitor = monitor
        self._table = table
        if _FURTHEST in table.arrays:
            table.declare_time(_FURTHEST, follows_clock=False)

    def count(
        self, rows: Indexes, readings: Readings, now: float, new_from: float = -math.inf
    ) -> CounterStep:
        """`rows` has the table's row for each key. A reading that was given before adds nothing.

        A counter without a baseline is counted from `new_from` at the earliest. Its readings before that may
        have been counted under another key.
        """
        if not readings.keys:
            return CounterStep.empty()
        is_suspect = readings.time is not None and self._mixed and self._mixed.suspects_any()
        if readings.counter is None and not self._monitor.has_history and not is_suspect:
            return self.baselines.step(rows, readings, now)
        assert readings.time is not None
        self.baselines.check_form(readings)
        counter, time = readings.key_places, readings.time
        is_first = self.baselines.lacks_baseline(rows)[counter]
        if self._monitor.has_history:
            taken, at = ~(time <= self.last_times[rows][counter]), time
        else:
            taken, at = self._new_in_poll(rows, counter, time, is_first, now)
        if (too_early := is_first & taken & (at < new_from)).any():
            taken &= ~too_early | (time == greatest_by(counter[taken], time[taken], len(rows))[counter])
        places = np.flatnonzero(taken)
        if not places.size:
            return CounterStep.empty()
        with self._table.copying_once():
            return self._count_in_order(rows[counter[places]], readings.values_at(places), at[places])

    @property
    def last_times(self) -> Floats:
        """The `time` of every counter's last usable reading, or NaN."""
        return self._table["baseline/time"]

    def forget_times(self) -> None:
        """The stored times may be those of a wrong clock, and must not hide the readings of a history."""
        self._table.reset("baseline/time")

    def _new_in_poll(
        self, rows: Indexes, counter: Indexes, time: Floats, is_first: Mask, now: float
    ) -> tuple[Mask, Floats]:
        """The rows that no earlier poll has brought, and when each was taken by our clock.

        A counter without any keeps its latest row, so that `ReadingTimes` sees a clock that was set.
        """
        table, times, size = self._table, self.baselines.times, len(rows)
        earliest, latest = least_by(counter, time, size), greatest_by(counter, time, size)
        first_limit = np.where(earliest <= now + times.slack, now + times.slack, earliest + _DAY)
        ahead = time > np.where(is_first, first_limit[counter], times.latest_credible(rows, now)[counter])
        taken = ~ahead & (is_first | (time > table["baseline/time"][rows][counter]))

        # A row that is far ahead is returned by every poll until its time comes, and is news only once.
        table.declare_time(_FURTHEST, follows_clock=False)
        repeated = ahead & (time <= table[_FURTHEST][rows][counter])
        table.assign(_FURTHEST, rows, latest)
        fallback = greatest_by(counter[~repeated], time[~repeated], size)
        fallback = np.where(np.isnan(fallback), latest, fallback)
        newest = greatest_by(counter[taken], time[taken], size)
        newest = np.where(np.isnan(newest), fallback, newest)[counter]

        # Nothing is known yet of a new counter's clock, so its old rows must not pass for recent ones.
        at = now - (newest - time)
        return taken | (time == newest), np.where(is_first & (time < newest), np.minimum(at, time), at)

    def _count_in_order(self, rows: Indexes, readings: Readings, at: Floats) -> CounterStep:
        """In each round, judge one reading of every counter, and then count the ordinary run after it."""
        assert readings.time is not None
        monitor, starts = self._monitor, np.diff(rows, prepend=-1) != 0
        places, counter = np.flatnonzero(starts), np.cumsum(starts) - 1
        ends = np.append(places[1:], len(rows))
        gaps = np.diff(readings.time, prepend=0.0)
        is_first = self.baselines.lacks_baseline(rows[places])
        since_last = readings.time[places] - self._table["baseline/time"][rows[places]]
        gaps[places] = np.where(is_first, 0.0, np.fmax(since_last, 0.0))
        usual = self.cadence.learn(rows[places], counter, gaps)
        # In a poll, a gap since the last poll may be an outage of ours, and not of the counter.
        was_absent = gaps > np.maximum(longest_gap(monitor, usual), monitor.gone_after or _ABSENCE)
        was_absent &= monitor.has_history or is_first[counter]
        stands_alone = starts if monitor.has_history else starts | np.roll(starts, -1)
        if readings.counts_from is not None:
            stands_alone = stands_alone | (readings.counts_from >= 0)

        mixed = unused = np.zeros(len(rows), dtype=bool)
        if self._mixed:
            mixed, doubtful = self._mixed.find(rows, readings, places, is_first)
            # The last of a stretch of mixed readings becomes the baseline.
            unused = doubtful | (mixed & np.roll(mixed & ~starts, -1))
        used = np.flatnonzero(~unused) if unused.any() else None

        runs = OrdinaryRuns(monitor, self._table, readings, rows, at, usual, stands_alone | mixed)
        while places.size:
            places = places if used is None else used[np.searchsorted(used, places)]
            if (anew := rows[places[mixed[places]]]).size:
                self.baselines.discard(self._table.mask(anew))
            step = self.baselines.step(
                rows[places], readings.values_at(places), at[places], usual[places], was_absent[places]
            )
            runs.step.replace_at(places, step)
            places[step.has_moved] += runs.count_after(places[step.has_moved])
            goes_on = places + 1 < ends
            places, ends = places[goes_on] + 1, ends[goes_on]
        runs.step.leave_out(unused, mixed)
        return runs.step
