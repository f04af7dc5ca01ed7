"""`kind: counter` without a history: each poll returns the latest readings of every counter."""

import math
from collections.abc import Iterator

import numpy as np

from rarewatch.display import format_duration
from rarewatch.monitoring.deadlines import Deadlines
from rarewatch.monitoring.ingest.base import Ingested, Parts
from rarewatch.monitoring.ingest.counters.base import TotalsIngestor
from rarewatch.monitoring.ingest.counters.slow_writes import SlowWrites
from rarewatch.monitoring.ingest.counters.step import CounterStep, ReadingIncreases
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.counts import Indexes, Mask, count, greatest_by
from rarewatch.monitoring.storage.archive import Record
from rarewatch.monitoring.windows.increases import Increases


class CounterIngestor(TotalsIngestor):
    """Adds each counter's increases since the last poll to the windows, which follow our clock."""

    def __init__(self, parts: Parts, saved: Record) -> None:
        super().__init__(parts, saved)
        self._slow_writes: SlowWrites | None = None

    def ingest(self, readings: Readings, now: float, time_slice: Slice | None) -> Ingested:
        counters, baselines, last_poll = self._counters, self._engine.baselines, self._windows.counted_to
        table, presence = counters.table, counters.presence
        self._windows.expire(now)
        found = counters.admit(readings, now)
        if readings.trial_rate is not None:
            # Take a new baseline for a counter that returns, so that its absence adds no trials.
            baselines.discard(table.mask(found.came_back))
        new = found.rows[baselines.lacks_baseline(found.rows)]
        new_from = -math.inf if last_poll is None else math.inf if self._was_edited else last_poll
        step = self._count(found.rows, readings, now, new_from, now)

        self._usable = table.mask(found.rows)
        if (behind := step.behind).size:
            presence.withdraw(table.mask(step.not_totals))
            self._usable[behind] = False
        if readings.rejected:
            self._usable[self._ending_badly(readings, found.rows)] = False
        if self._monitor.sum_over:
            presence.mark_usable(self._usable, now)
            self._stale = presence.stale(now) & ~self._usable
        absences = counters.note_absent(presence.mark_missing(~found.returned, now))
        self._doubt_missing(now, now)

        if readings.counter is None and not self._monitor.sum_over:
            recent, updated = self._file_latest(step, now)
        else:
            increases, updated = self._file(step, now, now)
            # The first rows of a counter are history, and history pages nobody.
            is_recent = ~table.mask(new)[step.rows[step.is_counted]] & (
                increases.end >= now - self._monitor.stale_after
            )
            recent = increases.only(is_recent).summed(now)
        self._windows.advance(now)
        if readings.trial_rate is not None and readings.time is None:
            self._slow_writes = self._slow_writes or SlowWrites(self._monitor)
            self._slow_writes.add(_one_each(step.increases, now), table.size)
        else:
            self._slow_writes = None

        incidents, named = counters.series_incidents(self._incidents(step) | found.incidents | absences)
        returned = counters.series_with(found.returned)
        return Ingested(returned, self._state().usable, updated, recent, incidents, counters=named)

    def advice(self) -> Iterator[str]:
        if self._engine.baselines.wraps_too_fast(self._monitor.every):
            yield (
                f"`every: {format_duration(self._monitor.every)}` is too long: a counter passes over half "
                f"of its {self._monitor.wrap}-bit range between polls. If it wraps twice, the trials of one "
                "wrap are lost unseen. Poll more often, or read a wider counter."
            )
        if self._slow_writes and self._slow_writes.advice:
            yield self._slow_writes.advice

    def deadlines(self, now: float) -> Deadlines:
        yield from super().deadlines(now)
        yield from self._counters.presence.stale_deadlines()

    def shift_times(self, step: float) -> None:
        super().shift_times(step)
        self._counters.shift_times(step)

    def _ending_badly(self, readings: Readings, rows: Indexes) -> Indexes:
        """The counters that have usable rows, but whose latest row was rejected."""
        bad = [(r.key, r.time) for r in readings.rejected if r.key is not None and r.time is not None]
        if readings.time is None or not bad:
            return rows[:0]
        table = self._counters.table
        latest = greatest_by(rows[readings.key_places], readings.time, table.size)
        bad_rows = table.find([key for key, _ in bad])
        return bad_rows[np.array([time for _, time in bad]) > latest[bad_rows]]

    def _file_latest(self, step: CounterStep, now: float) -> tuple[Increases, dict[str | None, Mask]]:
        """A quicker `_file` for one reading a series, where there is nothing to sum."""
        table, moved, increases = self._table, step.moved, _one_each(step.increases, now)
        self._windows.start_watching(moved, now - self._presence.data_at[moved], now)
        self._presence.set_data_time(moved, now)
        if count(increases.trials):
            self._had_trials, self.silence.last_data_at = True, now
        updated: dict[str | None, Mask] = {None: table.mask(increases.rows)}
        return increases, updated | {
            name: table.mask(rows) for name, rows in self._windows.add(increases).items()
        }

    def _remove_counters(self, forgotten: Mask) -> None:
        super()._remove_counters(forgotten)
        if self._slow_writes:
            self._slow_writes.forget(forgotten)


def _one_each(increases: ReadingIncreases, now: float) -> Increases:
    return Increases(increases.rows, increases.failures, increases.trials, increases.start, now)
