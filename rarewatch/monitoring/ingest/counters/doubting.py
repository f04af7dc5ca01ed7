"""Decides when the failures that only rejected readings showed become doubtful, and for which time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rarewatch.monitoring.deadlines import ROUNDING
from rarewatch.monitoring.ingest.base import Parts
from rarewatch.monitoring.ingest.counters.cadence import longest_gap
from rarewatch.monitoring.ingest.counters.lost_failures import LostFailures, Rises, began_anew
from rarewatch.monitoring.ingest.counters.step import CounterStep
from rarewatch.monitoring.ingest.counters.sums import Counters
from rarewatch.monitoring.quality import SkipReason, last_refused_at
from rarewatch.monitoring.readings import Readings, Uncounted
from rarewatch.monitoring.series.counts import NO_ROWS, Counts, Floats, Indexes, Mask


class Doubter:
    """Such failures are lost if their counter begins anew or stays missing, or if their period ends."""

    def __init__(self, parts: Parts, counters: Counters) -> None:
        self.lost = LostFailures(counters.table)
        self.waiting_elsewhere: Callable[[], Sequence[Uncounted]] = tuple
        """Gives more failures that were shown, and that may still be counted."""
        self._monitor, self._series, self._windows = parts.monitor, parts.table, parts.windows
        self._counters = counters

    def watch(self, readings: Readings, end: float, find_increases: Callable[[], CounterStep]) -> CounterStep:
        """Call `find_increases`, which moves the baselines, and doubt the failures that its step loses."""
        periods = [each.period for each in self._windows.calendars if each.period]
        first_end = min((own_end for _, own_end in periods), default=math.inf)
        ending = self._waiting_at(first_end, readings, end) if end >= first_end else None
        elsewhere = self.waiting_elsewhere() if ending else ()
        if readings.rejected:
            if periods and self._monitor.has_history:
                self._doubt_late(max(periods)[0], readings, end)
            self.lost.note_rejected(readings)
        read_at = self._counters.table["baseline/read_at"] if self.lost.is_waiting else None
        step = find_increases()

        if ending is not None:
            waiting, may_be_over = ending
            table, is_in_time = self._counters.table, step.is_counted & (step.at <= first_end)
            is_over = (
                may_be_over & table.mask(step.rows[is_in_time]) & ~table.mask(step.rows[began_anew(step)])
            )
            still = [each for row, each in waiting.items() if not is_over[row]]
            self._windows.doubts.note_waiting([*still, *elsewhere])
        if periods:
            earliest = step.start.min(where=step.is_counted, initial=math.inf)
            if edges := [edge for period in periods for edge in period if earliest < edge <= end]:
                self._doubt_unfiled(step, readings, np.unique(edges))
        if read_at is not None:
            self._doubt_restarted(step, read_at, end)
        return step

    def doubt_missing(self, now: float, end: float) -> None:
        stale_after, gone_after, rises = self._monitor.stale_after, self._monitor.gone_after, self.lost.rises
        wait = stale_after if gone_after is None else min(stale_after, gone_after)
        if self._monitor.sum_over:
            wait = 0.0  # A sum shows limits while one of its counters is missing.
        missing = self._counters.presence.missing_since <= now - wait
        self._windows.doubts.add_each(self.uncounted(Rises(rises.failures * missing, rises.time), end))
        self.lost.mark_doubted(missing)

    def doubt_all(self) -> None:
        """Call this before the counters are given up."""
        if self.lost.is_waiting and (end := self._windows.counted_to) is not None:
            self._windows.doubts.add_each(self.uncounted(self.lost.rises, end))

    def uncounted(self, rises: Rises, end: float) -> list[Uncounted]:
        """Without a history, the windows follow our clock, and not the readings' `time`."""
        rows = np.flatnonzero(rises.failures > 0)
        until = np.fmin(rises.time[rows] if self._monitor.has_history else np.full(len(rows), end), end)
        since = np.fmin(self._counters.table["baseline/read_at"][rows], until)
        return self._by_series(rows, rises.failures[rows], since, until)

    def _waiting_at(
        self, period_end: float, readings: Readings, end: float
    ) -> tuple[dict[int, Uncounted], Mask]:
        """The failures that wait, by counter; and the counters that were not rejected again in the period.

        A reading at exactly the end of a period belongs to it, whether it is good or rejected.
        """
        own = self._until(period_end, readings, end)
        rises = self.lost.rises_after(own)
        rows = np.flatnonzero(rises.failures > 0).tolist()
        waiting = dict(zip(rows, self.uncounted(rises, period_end - ROUNDING), strict=True))
        return waiting, ~self._rejected(own)

    def _doubt_late(self, period_start: float, readings: Readings, end: float) -> None:
        """Rejected readings may come after their period has closed."""
        late = self.lost.rises_after(self._until(period_start, readings, end))
        more = Rises(late.failures - self.lost.rises.failures, late.time)
        self._windows.doubts.add_to_closed_periods(self.uncounted(more, period_start))

    def _doubt_unfiled(self, step: CounterStep, readings: Readings, edges: Floats) -> None:
        """No period takes an increase that spans both its start and a long run of rejected readings."""
        own = step.increases
        waited = self._counters.table.mask(step.skipped.get(SkipReason.FAILURES_ABOVE_TRIALS, NO_ROWS))
        was_rejected = ((self.lost.rises.failures > 0) | self._rejected(readings) | waited)[own.rows]
        was_rejected |= last_refused_at(self._series)[self._counters.series_of(own.rows)] > own.start
        is_long = own.end - own.start > longest_gap(self._monitor, own.usual)
        last_edge = np.append(-math.inf, edges)[np.searchsorted(edges, own.end)]
        is_lost = was_rejected & is_long & (own.start < last_edge) & (own.failures > 0)
        own, since = own.only(is_lost), last_edge[is_lost]
        self._windows.doubts.add_each(self._by_series(own.rows, own.failures, since, own.end))

    def _doubt_restarted(self, step: CounterStep, read_at: Floats, end: float) -> None:
        """`read_at` is when each counter's baseline was taken, before the step."""
        lost, rises, counted_at = self.lost.settle(step)
        if lost.size:
            since = np.fmin(np.nan_to_num(np.fmax(read_at[lost], counted_at), nan=step.at.min()), end)
            self._windows.doubts.add_each(self._by_series(lost, rises, since, np.full(len(lost), end)))

    def _by_series(
        self, rows: Indexes, failures: Floats | Counts, since: Floats, until: Floats
    ) -> list[Uncounted]:
        keys = self._series.keys_at(self._counters.series_of(rows))
        return list(map(Uncounted, keys, map(int, failures), since.tolist(), until.tolist()))

    def _rejected(self, readings: Readings) -> Mask:
        """The counters that have a rejected reading among these."""
        table = self._counters.table
        keys = {each.key for each in readings.rejected if each.key is not None and each.key in table}
        return table.mask(table.find(list(keys)))

    def _until(self, moment: float, readings: Readings, end: float) -> Readings:
        """Those of a query's readings that belong to the time up to `moment`."""
        if self._monitor.has_history and readings.time is not None:
            rejected = [each for each in readings.rejected if (each.time or end) <= moment]
            return replace(readings.only(readings.time <= moment), rejected=rejected)
        return readings if end <= moment else Readings((), readings.failures[:0])
