"""Calendar windows: they grow through a day, week or month, and leave their final counts behind."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rarewatch.monitoring.deadlines import ROUNDING
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask
from rarewatch.monitoring.series.presence import Presence
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.storage.archive import Archive, ClosedPeriod, Record
from rarewatch.monitoring.windows.base import Bucket, WindowCounts
from rarewatch.monitoring.windows.increases import Increases, ordinary_gap
from rarewatch.monitoring.windows.periods import period_at
from rarewatch.monitoring.windows.series_counts import NO_COUNTS, SeriesCounts
from rarewatch.settings import Monitor, Window

DOUBTFUL = 0
"""The `sign` of a `ClosedPeriod` that holds doubtful failures."""

_CLOSED_KEPT = 16
_WRONG_CLOCK = 600.0
"""A period that starts this far ahead was opened by a wrong clock, and is not waited for."""


class CalendarCounts(WindowCounts):
    """A day, week or month. When the period ends, its counts go to the archive for reports."""

    def __init__(
        self,
        monitor: Monitor,
        window: Window,
        table: SeriesTable,
        presence: Presence,
        archive: Archive,
        saved: Record,
    ) -> None:
        super().__init__(window.name, table, saved, not monitor.reads_slices)
        self._monitor = monitor
        self.name = window.name
        self._window = window
        self._closed: list[tuple[float, float]] = [(start, end) for start, end in saved.get("closed", ())]
        """The last periods as they were closed. An edit of the time zone does not move them."""
        self._has_early_parts: bool = saved.get("has_early_parts", False)
        self._presence = presence
        self._archive = archive
        self.doubtful_between: Callable[[float, float], SeriesCounts] = lambda _start, _end: NO_COUNTS
        """Gives the doubtful failures of a period that closes."""
        # Seconds that the counts cover: a part that holds for every series, and each one's own.
        self._covered: float = saved.get("covered", 0.0)
        table.declare(self.prefix + "covered", 0.0)
        table.declare_time(self.prefix + "covered_to")
        if saved.get("period"):
            start, end = saved["period"]
            # After a change of time zone the open period keeps its counts and takes the new end.
            self.period = start, self._period_at((start + end) / 2)[1]

    def add(self, increases: Increases) -> Indexes:
        if not self._monitor.reads_slices and not increases.rows.size:
            return increases.rows
        # An increase that ends at exactly midnight belongs to the day that is ending.
        start = self._enter(increases.end - ROUNDING)
        # One that spans the boundary goes to the new period, unless it spans an outage too: then
        # nobody knows on which side its failures fell, and neither period claims to have watched it.
        seconds = increases.end - increases.start
        inside = increases.only((increases.start >= start) | (seconds <= ordinary_gap(self._monitor)))
        if not self._monitor.reads_slices:
            covered_to = self._table[self.prefix + "covered_to"][inside.rows]
            self._cover(inside.rows, increases.end - np.fmax(inside.start, covered_to))
            self._table.assign(self.prefix + "covered_to", inside.rows, increases.end)
        return super().add(inside)

    def cover_slice(self, seconds: float, rejected: Indexes) -> None:
        """A slice of events also covers the series that it did not return: they had no traffic."""
        self._covered += seconds
        self._cover(rejected, -seconds)

    def uncover(self, start: float, end: float) -> None:
        """This time was counted as watched, but has turned out to be the beginning of a silence."""
        assert self.period is not None
        none = np.zeros(0, dtype=np.int64)
        for period in self._closed:
            if (silent := min(end, period[1]) - max(start, period[0])) > 0:
                self._store_part(
                    period, Bucket(start, none, none, none), np.zeros(0), closes=False, silent=silent
                )
        self._covered -= max(end - max(start, self.period[0]), 0.0)

    def add_late(self, late: Increases, now: float, bucket: Bucket | None) -> None:
        """Late rows of a closed period are stored as one more part of it."""
        start = float(late.start[0])
        if self.period is not None and start >= self.period[0]:
            super().add(late)
        elif period := next((period for period in self._closed if period[0] <= start < period[1]), None):
            counts = Bucket(start, late.rows, late.failures, late.trials)
            self._store_part(period, counts, np.zeros(len(late.rows)), closes=True)

    def period_ending(self, end: float) -> tuple[float, float]:
        """The period that holds the counts of a stretch of time which ends at `end`."""
        moment = end - ROUNDING
        known = (
            period for period in (self.period, *self._closed) if period and period[0] <= moment < period[1]
        )
        return next(known, None) or self._period_at(moment)

    def amend_report(self, end: float, counts: SeriesCounts, sign: int, **exclusion: Any) -> None:
        """Store one more part of the period at `end`. A `sign` of -1 subtracts it from the others.

        `exclusion` has the fields of a `ClosedPeriod` that lists what was left out.
        """
        counts, period = counts.without_zeros(), self.period_ending(end)
        if counts or exclusion:
            # The period's other parts have the thresholds of its time.
            size = len(counts.keys)
            part = self._part(period, counts, np.full(size, np.nan), np.zeros(size))
            self._archive.add_period(replace(part, closes=False, sign=sign, **exclusion))
            self._has_early_parts |= period == self.period

    def report_doubtful(self, end: float, counts: SeriesCounts, cleared: bool = False) -> None:
        """Add doubtful failures to the report of the period at `end`, or clear some."""
        if counts.keys:
            none = np.zeros(len(counts.keys), dtype=np.int64)
            columns = (none, counts.failures) if cleared else (counts.failures, none)
            self.amend_report(end, SeriesCounts(counts.keys, *columns), DOUBTFUL)

    def store_for_reports(self, forgotten: Mask) -> None:
        """Store the counts of series that are forgotten before the period ends, for its report."""
        if (rows := np.flatnonzero(forgotten & self.holds_counts())).size:
            self._store_open_rows(rows, closes=False)
            self._has_early_parts = True

    def advance(self, now: float) -> None:
        """Close the period if it is over."""
        self._enter(now)

    def edge(self, now: float) -> float:
        return (self.period or self._period_at(now))[0]

    def fill_from(self, older: list[WindowCounts], now: float) -> float:
        self._enter(now)
        return super().fill_from(older, now)

    def save(self) -> Record:
        return {
            **super().save(),
            "period": self.period,
            "covered": self._covered,
            "has_early_parts": self._has_early_parts,
            "closed": self._closed,
        }

    def _cover(self, rows: Indexes, seconds: object) -> None:
        column = self.prefix + "covered"
        self._table.assign(column, rows, self._table[column][rows] + seconds)

    def _period_at(self, moment: float) -> tuple[float, float]:
        return period_at(moment, self._window.name, self._monitor.timezone)

    def _enter(self, moment: float) -> float:
        """Make the period that holds `moment` the open one, and return its start."""
        if self.period is None or moment < self.period[0] - _WRONG_CLOCK:
            self.period = self._period_at(moment)
        elif moment >= self.period[1]:
            self._cover_tail(self.period[1], moment)
            self._close(*self.period)
            self.period = self._period_at(moment)
        return self.period[0]

    def _cover_tail(self, end: float, moment: float) -> None:
        """Count a series that is polled on time as watched to the end, though no poll fell exactly there."""
        covered_to = self._table[self.prefix + "covered_to"]
        rows = np.flatnonzero(moment - covered_to < self._monitor.stale_after)
        self._cover(rows, np.maximum(end - covered_to[rows], 0.0))
        self._table.assign(self.prefix + "covered_to", rows, np.maximum(end, covered_to[rows]))

    def _close(self, start: float, end: float) -> None:
        self.report_doubtful(end, self.doubtful_between(start, end))
        was_there = self._presence.present | (self._presence.seen_at >= start)
        if self._monitor.kind == "events" and self._covered <= 0:
            was_there[:] = False  # The feed was silent all through the period.
        rows = np.flatnonzero(
            self.holds_counts() | (was_there & ~np.isnan(self.since + self._presence.thresholds))
        )
        if rows.size or self._has_early_parts:
            self._store_open_rows(rows, closes=True)
        for name in ("failures", "trials", "covered"):
            self._table.reset(self.prefix + name)
        kept = max(_CLOSED_KEPT, int(self._monitor.recount / (end - start)) + 2)
        self._closed = [*self._closed, (start, end)][-kept:]
        self._covered, self._earliest, self._has_early_parts = 0.0, None, False

    def _store_open_rows(self, rows: Indexes, closes: bool) -> None:
        assert self.period is not None
        start, end = self.period
        watched = np.clip(self._table[self.prefix + "covered"][rows] + self._covered, 0.0, end - start)
        counts = Bucket(start, rows, self.failures[rows], self.shown_trials()[rows])
        self._store_part(self.period, counts, watched, closes=closes)

    def _store_part(
        self, period: tuple[float, float], counts: Bucket, watched: Floats, closes: bool, silent: float = 0.0
    ) -> None:
        own = SeriesCounts(self._table.keys_at(counts.rows), counts.failures, counts.trials)
        part = self._part(period, own, self._presence.thresholds[counts.rows], watched)
        self._archive.add_period(replace(part, closes=closes, silent=silent))

    def _part(
        self, period: tuple[float, float], counts: SeriesCounts, threshold: Floats, watched: Floats
    ) -> ClosedPeriod:
        monitor = self._monitor
        return ClosedPeriod(
            monitor=monitor.id,
            window=self.name,
            start=period[0],
            end=period[1],
            timezone=monitor.timezone,
            method=self._window.method,
            confidence=monitor.confidence,
            one_sided=monitor.one_sided,
            burst=monitor.burst,
            labels=self._table.labels,
            keys=counts.keys,
            failures=counts.failures,
            trials=counts.trials,
            threshold=threshold,
            watched=watched,
        )
