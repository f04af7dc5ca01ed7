"""Decides when the failures that only rejected readings showed become doubtful, and for which time."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rarewatch.monitoring.deadlines import ROUNDING
from rarewatch.monitoring.ingest.base import Parts
from rarewatch.monitoring.ingest.counters.lost_failures import LostFailures, Rises
from rarewatch.monitoring.ingest.counters.step import CounterStep
from rarewatch.monitoring.ingest.counters.sums import Counters
from rarewatch.monitoring.readings import Readings, Uncounted
from rarewatch.monitoring.series.counts import Floats


class Doubter:
    """Such failures are lost if their counter begins anew or stays missing, or if their period ends."""

    def __init__(self, parts: Parts, counters: Counters) -> None:
        self.lost = LostFailures(counters.table)
        self.waiting_elsewhere: Callable[[], Sequence[Uncounted]] = tuple
        """Gives more failures that were shown, and that may still be counted."""
        self._monitor, self._series, self._windows = parts.monitor, parts.table, parts.windows
        self._counters = counters

    def before_counting(self, readings: Readings, end: float) -> None:
        if periods := [each.period for each in self._windows.calendars if each.period]:
            starts, ends = zip(*periods, strict=True)
            if end >= min(ends):
                waiting = self._waiting_at(min(ends), readings, end)
                self._windows.doubts.note_waiting([*waiting, *self.waiting_elsewhere()])
            if readings.rejected and self._monitor.has_history:
                late = self.lost.rises_after(self._until(max(starts), readings, end))
                more = Rises(late.failures - self.lost.rises.failures, late.time)
                self._windows.doubts.add_to_closed_periods(self.uncounted(more, max(starts)))
        if readings.rejected:
            self.lost.note_rejected(readings)

    def doubt_restarted(self, step: CounterStep, read_at: Floats, end: float) -> None:
        """`read_at` is when each counter's baseline was taken, before the step."""
        lost, rises, counted_at = self.lost.settle(step)
        if lost.size:
            since = np.fmin(np.nan_to_num(np.fmax(read_at[lost], counted_at), nan=step.at.min()), end)
            keys = self._series.keys_at(self._counters.series_of(lost))
            own = zip(keys, rises.tolist(), since.tolist(), strict=True)
            self._windows.doubts.add_each([Uncounted(key, int(rise), at, end) for key, rise, at in own])

    def doubt_missing(self, now: float, end: float) -> None:
        stale_after, gone_after, rises = self._monitor.stale_after, self._monitor.gone_after, self.lost.rises
        wait = stale_after if gone_after is None else min(stale_after, gone_after)
        missing = self._counters.presence.missing_since <= now - wait
        self._windows.doubts.add_each(self.uncounted(Rises(rises.failures * missing, rises.time), end))
        self.lost.mark_doubted(missing)

    def uncounted(self, rises: Rises, end: float) -> list[Uncounted]:
        """Without a history, the windows follow our clock, and not the readings' `time`."""
        rows = np.flatnonzero(rises.failures > 0)
        until = np.fmin(rises.time[rows] if self._monitor.has_history else np.full(len(rows), end), end)
        since = np.fmin(self._counters.table["baseline/read_at"][rows], until)
        keys = self._series.keys_at(self._counters.series_of(rows))
        return list(map(Uncounted, keys, map(int, rises.failures[rows]), since.tolist(), until.tolist()))

    def _waiting_at(self, period_end: float, readings: Readings, end: float) -> list[Uncounted]:
        """A reading at exactly the end of a period belongs to it, whether it is good or rejected."""
        if not readings.rejected and not self.lost.is_waiting:
            return []
        own, table = self._until(period_end, readings, end), self._counters.table
        rises, rejected = self.lost.rises_after(own), {each.key for each in own.rejected}
        is_over = table.mask(table.find([key for key in own.keys if key not in rejected]))
        return self.uncounted(Rises(rises.failures * ~is_over, rises.time), period_end - ROUNDING)

    def _until(self, moment: float, readings: Readings, end: float) -> Readings:
        """Those of a query's readings that belong to the time up to `moment`."""
        if self._monitor.has_history and readings.time is not None:
            rejected = [each for each in readings.rejected if (each.time or end) <= moment]
            return replace(readings.only(readings.time <= moment), rejected=rejected)
        return readings if end <= moment else Readings((), readings.failures[:0])
