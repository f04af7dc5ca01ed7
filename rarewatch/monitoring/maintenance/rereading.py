"""Counts slices of the past once more, without touching the monitor's own counts."""

from typing import NamedTuple

import numpy as np

from rarewatch.monitoring.ingest.counters.cadence import longest_gap
from rarewatch.monitoring.ingest.counters.step import CounterStep, ReadingIncreases
from rarewatch.monitoring.ingest.counters.totals import RunningTotals
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.maintenance.matching import Matcher, summed_by_series
from rarewatch.monitoring.maintenance.schedule import Segment, exclusions_between
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.counts import greatest_by
from rarewatch.monitoring.series.presence import Presence
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.windows.series_counts import NONE_EARLY, EarlyCounts, SeriesCounts
from rarewatch.settings import Monitor

_HOUR, _DAY = 3600.0, 86400.0


class Found(NamedTuple):
    """What a segment holds, and the part of that which began before it."""

    counts: SeriesCounts
    began: float
    early: EarlyCounts = NONE_EARLY


class EventsRereading:
    """Reads one run of successive slices. The rows of events are counts already."""

    shift = 0
    """By how many seconds a slice lies later than its segment."""

    def lead_in(self, segment: Segment) -> float:
        """From when a run that begins with this segment must be read."""
        return segment.start - _HOUR

    def has_rows(self, readings: Readings) -> bool:
        return readings.trials is not None and bool(readings.trials.any())

    def count(self, readings: Readings, now: float, time_slice: Slice, segment: Segment | None) -> Found:
        """`segment` is None for a slice of the lead-in."""
        assert readings.trials is not None
        return Found(SeriesCounts(readings.keys, readings.failures, readings.trials), time_slice.start)


class CounterRereading(EventsRereading):
    """Takes the readings through the counter rules, with baselines of its own."""

    shift = 1
    """An increase belongs to the time before its reading, so a reading at a segment's very end is its own."""

    def __init__(self, monitor: Monitor, live_table: SeriesTable, live_presence: Presence) -> None:
        self._monitor = monitor
        self._live_table, self._live_presence = live_table, live_presence
        self._totals = RunningTotals(monitor)
        self._matcher = Matcher(self._totals.series)
        self._ahead = CounterStep.empty().increases
        """The increases that end in a slice's last second, and so belong to the next segment."""

    def lead_in(self, segment: Segment) -> float:
        """An increase can be as long as the work, if the collector was down for it."""
        began = min(span.start for span in segment.spans)
        return min(segment.start - _HOUR, max(began, segment.start - _DAY))

    def has_rows(self, readings: Readings) -> bool:
        return bool(readings.keys)

    def count(self, readings: Readings, now: float, time_slice: Slice, segment: Segment | None) -> Found:
        columns = zip(
            vars(self._ahead).values(), vars(self._totals.increases(readings)).values(), strict=True
        )
        table, start, end = self._totals.series, time_slice.start - self.shift, time_slice.end - self.shift
        every = ReadingIncreases(*map(np.concatenate, columns))
        self._ahead = every.only(every.end > end)
        # What the monitor itself has not counted yet cannot be taken out.
        counted_to = np.append(self._live_presence.data_at, np.inf)[self._live_table.find(table.keys)]
        own = every.only((every.end <= end) & (every.end <= counted_to[every.rows]))
        spans = exclusions_between(self._monitor.maintenance, own.start.min(initial=end), end)
        own = own.only(self._matcher.inside(own, spans if segment else ()))
        early = own.only(own.start < start)
        rows, is_long = (
            np.unique(early.rows),
            early.end - early.start > longest_gap(self._monitor, early.usual),
        )
        began = greatest_by(early.rows, early.start, table.size)[rows]
        spans_outage = table.mask(early.rows[is_long])[rows]
        return Found(
            summed_by_series(own, table),
            float(own.start.min(initial=start)),
            EarlyCounts(summed_by_series(early, table), began, spans_outage),
        )
