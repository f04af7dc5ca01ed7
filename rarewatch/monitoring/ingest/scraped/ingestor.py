"""A monitor on a metrics server: its samples become readings, and are counted as a table of readings is."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rarewatch.monitoring.ingest.base import Firing, Ingested, Parts
from rarewatch.monitoring.ingest.counters.history import HistoryIngestor
from rarewatch.monitoring.ingest.counters.lost_failures import Rises
from rarewatch.monitoring.ingest.counters.step import SKIP_REASONS, CounterStep
from rarewatch.monitoring.ingest.scraped.totals import ScrapedTotals
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.quality import Incident, Incidents, SkipReason
from rarewatch.monitoring.readings import Key, Readings, Uncounted
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask, count
from rarewatch.monitoring.series.table import NOT_FOUND
from rarewatch.monitoring.storage.archive import Record

_LONGEST_INTERVAL = 300.0
_FIRST_SLICE = 1800
_MISSING = Incident("skipped", SkipReason.COUNTER_MISSING)
_WAITING = "history/counter/waiting"
"""The failures of a part that are above its trials, and wait for them."""


class ScrapedIngestor(HistoryIngestor):
    """Each series is a sum, with one counter for each target. `ScrapedTotals` gives their readings."""

    def __init__(self, parts: Parts, saved: Record) -> None:
        monitor = parts.monitor
        # The totals that are counted here never wrap, whatever the server's counters do.
        super().__init__(parts._replace(monitor=replace(monitor, wrap=None)), saved)
        self._totals = ScrapedTotals(monitor, parts.archive, saved.get("scraped"))
        self._not_totals: list[Key] = []
        self._in_rejected_samples: Sequence[Uncounted] = self._totals.uncounted.waiting()
        self._doubter.waiting_elsewhere = lambda: [*self._in_rejected_samples, *self._above_trials(True)]
        self._counters.table.declare(_WAITING, 0.0)
        # Begin with short slices, and let them grow. If a long one timed out, each `once` would try it again.
        length = 2 * max(_FIRST_SLICE, 2 * math.ceil(monitor.every))
        self._watermark.shorten(Slice(0, length, length), too_large=True)

    def slices(self, now: float, complete_until: float) -> Iterator[Slice]:
        """No time is read again, because births and restarts can be judged only in the order of time."""
        return self._watermark.slices(now, complete_until)

    def ingest(self, readings: Readings, now: float, time_slice: Slice | None) -> Ingested:
        assert time_slice is not None
        if readings.samples is None:
            # A replay has made the parts' readings already, for many polls at once.
            return super().ingest(readings, now, time_slice)
        self._windows.expire(time_slice.end)
        parts = self._totals.readings_of(readings)
        self._not_totals = parts.not_totals
        return self._with_incidents(super().ingest(parts.readings, now, time_slice), parts.incidents)

    def advice(self) -> Iterator[str]:
        if self._totals.wraps_too_fast():
            yield (
                "The scrapes are too far apart: a counter passes over half of its range between two of them. "
                "If it wraps twice, one wrap is lost unseen. Scrape more often, or read a wider counter."
            )

    def query_changed(self) -> None:
        self._windows.doubts.add_each(self._totals.uncounted.waiting())
        self._in_rejected_samples = ()
        self._doubt_above_trials(self._counters.table[_WAITING] > 0)
        super().query_changed()
        self._totals.memory.forget_all()

    def save(self) -> Record:
        return {**super().save(), "scraped": self._totals.save()}

    def _count(
        self, rows: Indexes, readings: Readings, now: float, new_from: float, end: float
    ) -> CounterStep:
        step, table = super()._count(rows, readings, now, new_from, end), self._counters.table
        self._windows.doubts.add_each(readings.uncounted)
        if readings.waiting is not None:
            self._in_rejected_samples = readings.waiting
        if not table.is_blank(_WAITING):
            table.assign(_WAITING, step.moved, 0.0)
        if count(waits := step.skips == SKIP_REASONS.index(SkipReason.FAILURES_ABOVE_TRIALS)):
            waits &= np.diff(step.rows, append=-1) != 0
            table.assign(_WAITING, step.rows[waits], step.failures[waits].astype(float))
        return step

    def _doubt_missing(self, now: float, end: float) -> None:
        """The trials of a part that has gone will never come."""
        if not self._counters.table.is_blank(_WAITING):
            self._doubt_above_trials(~np.isnan(self._counters.presence.missing_since))

    def _doubt_above_trials(self, parts: Mask) -> None:
        table = self._counters.table
        self._windows.doubts.add_each(self._above_trials(parts))
        table.assign(_WAITING, parts, 0.0)
        if not count(table[_WAITING]):
            table.reset(_WAITING)

    def _above_trials(self, parts: Mask | bool) -> list[Uncounted]:
        table = self._counters.table
        return self._doubter.uncounted(
            Rises(table[_WAITING] * parts, table["history/counter/row_at"]), math.inf
        )

    def _judge_ages(self, now: float, end: float) -> Incidents:
        """A pod that was removed has left nothing uncounted. Only a target that is down is an incident."""
        incidents = super()._judge_ages(now, end)
        rows, amount = incidents[_MISSING]
        targets = (key[-1] for key in self._counters.table.keys_at(rows))
        return incidents | {_MISSING: (rows[self._totals.memory.are_down(targets, end)], amount)}

    def _without_totals(self, step: CounterStep) -> Indexes:
        rows = self._counters.table.find(self._not_totals)
        return np.concatenate([step.not_totals, rows[rows != NOT_FOUND]])

    def _series_gone_after(self, firing: Firing) -> Floats | float:
        """Pods come and go all day, and a rare series with them. That is no reason for `missing` to fire."""
        return self._gone_after(firing, self._monitor.stale_after)

    def _silent_at(self) -> float:
        """Scrapes are never far apart, so selectors that match nothing need not be waited for."""
        if self._newest is None and self._watched_from:
            return self._watched_from + max(self._monitor.stale_after, _LONGEST_INTERVAL)
        return super()._silent_at()

    def _with_incidents(self, ingested: Ingested, more: dict[Incident, list[Key]]) -> Ingested:
        """Add the incidents of the server's own counters, which the parts' totals no longer show."""
        incidents, named = dict(ingested.incidents), dict(ingested.counters)
        for incident, parts in more.items():
            amounts = Counter(self._table.find([part[:-1] for part in parts]).tolist())
            amounts.pop(NOT_FOUND, None)
            if incident in incidents:
                rows, own = incidents[incident]
                amounts.update(
                    dict(zip(rows.tolist(), np.broadcast_to(own, rows.shape).tolist(), strict=True))
                )
            incidents[incident] = (
                np.array(list(amounts), dtype=np.int64),
                np.array(list(amounts.values()), dtype=float),
            )
            named[incident] = [*named.get(incident, ()), *dict.fromkeys(parts)][:5]
        return replace(ingested, incidents=incidents, counters=named)
