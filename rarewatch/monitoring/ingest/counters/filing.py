"""Files increases that have times of their own in the right buckets and calendar periods."""

from dataclasses import replace

import numpy as np

from rarewatch.monitoring.deadlines import ROUNDING
from rarewatch.monitoring.ingest.counters.cadence import longest_gap
from rarewatch.monitoring.ingest.counters.step import ReadingIncreases
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask, greatest_by
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.windows.base import WindowCounts
from rarewatch.monitoring.windows.calendar import CalendarCounts
from rarewatch.monitoring.windows.increases import ordinary_gap
from rarewatch.monitoring.windows.periods import period_at
from rarewatch.monitoring.windows.rolling import RESOLUTION
from rarewatch.monitoring.windows.window_set import WindowSet
from rarewatch.settings import Monitor, Window

_COVERED_TO, _NEXT_DUE = "history/covered_to", "history/next_due"


class Filer:
    """Sums each series' increases as far as each window allows, and adds the sums to that window."""

    def __init__(self, monitor: Monitor, table: SeriesTable, windows: WindowSet) -> None:
        self._monitor = monitor
        self._table = table
        self._windows = windows
        # `all` is counted even if the monitor does not show it.
        self._every_window = {"all": Window("all", None, "anytime")} | {w.name: w for w in monitor.windows}
        if monitor.has_history:
            table.declare_time(_COVERED_TO, follows_clock=False)
            table.declare_time(_NEXT_DUE, follows_clock=False)

    def add(self, increases: ReadingIncreases, end: float, goal: float, lacking: Mask) -> dict[str, Indexes]:
        """Count up to `end`, in a poll that will reach `goal`. Returns the rows that each window has taken.

        `lacking` marks the sums that lack a counter. They are counted, but their time is not watched.
        """
        taken, watched = {}, None
        for name, window in self._every_window.items():
            counts = self._windows[window]
            if window.length:
                taken[name] = self._add_to_buckets(counts, window.length, increases, end, goal)
            elif not isinstance(counts, CalendarCounts):
                taken[name] = counts.add(increases.summed(end))
            elif self._monitor.has_history:
                watched = increases.only(~lacking[increases.rows])
                taken[name] = self._add_history(counts, increases, end, lacking)
            else:
                taken[name] = self._add_poll(counts, increases, end, lacking)
        if watched:
            self._table[_COVERED_TO], self._table[_NEXT_DUE] = self._covered_after(watched)
        return {window.name: taken[window.name] for window in self._monitor.windows}

    def start_watching(self, first_at: Floats, last_at: Floats) -> None:
        """Note each series' first new baseline, if it has one. `last_at` is the time of the one before."""
        for window in self._every_window.values():
            counts = self._windows[window]
            anew = ~(first_at - last_at <= window.length) if window.length else np.isnan(counts.since)
            anew &= ~np.isnan(first_at)
            self._table.assign(counts.prefix + "since", anew, first_at[anew])

    def _add_to_buckets(
        self, counts: WindowCounts, length: float, increases: ReadingIncreases, end: float, goal: float
    ) -> Indexes:
        inside, width = increases.only(increases.start >= counts.edge(end)), length * RESOLUTION
        origin = end if self._windows.counted_to is None else self._windows.counted_to
        # What will have left the window by the end of this poll needs no fine buckets.
        slots = np.where(inside.start < counts.edge(goal), -np.inf, np.floor((inside.start - origin) / width))
        slot = slots.min(initial=np.inf)
        while slot < np.inf:
            part = inside.only(slots == slot)
            summed = part.summed(min(max(origin + (slot + 1) * width, part.start.max()), end))
            if slot >= 0 or slot == -np.inf:
                summed = replace(summed, start=np.full(len(summed.rows), summed.start.min()))
            counts.add(summed)
            slot = slots.min(where=slots > slot, initial=np.inf)
        return np.flatnonzero(self._table.mask(inside.rows))

    def _add_poll(
        self, calendar: CalendarCounts, increases: ReadingIncreases, now: float, lacking: Mask
    ) -> Indexes:
        begins = period_at(now - ROUNDING, calendar.name, self._monitor.timezone)[0]
        earliest = min(max(begins, (calendar.period or (0, 0))[0]), now - ordinary_gap(self._monitor))
        summed = increases.only(increases.start >= earliest).summed(now)
        return calendar.add(replace(summed, start=np.where(lacking[summed.rows], now, summed.start)))

    def _add_history(
        self, calendar: CalendarCounts, increases: ReadingIncreases, end: float, lacking: Mask
    ) -> Indexes:
        """A period stays open for one more slice, which brings the readings taken exactly at its end."""
        if calendar.period and (boundary := calendar.period[1]) < end:
            ending = increases.only(increases.end <= boundary)
            self._add_to_period(calendar, ending, boundary, lacking)
            # A series whose next reading is not yet due is watched to the end, though none fell there.
            covered_to, next_due = self._covered_after(ending)
            on_time = (next_due > boundary) & ~lacking
            self._cover(calendar, np.where(on_time, np.fmax(boundary - covered_to, 0.0), 0.0))
            increases = increases.only(increases.end > boundary)
        return self._add_to_period(calendar, increases, end, lacking)

    def _add_to_period(
        self, calendar: CalendarCounts, increases: ReadingIncreases, end: float, lacking: Mask
    ) -> Indexes:
        calendar.advance(end - ROUNDING)
        begins, late = calendar.edge(end), increases.only(increases.end <= calendar.edge(end))
        while late.rows.size:
            closed = period_at(late.end.max() - ROUNDING, calendar.name, self._monitor.timezone)[0]
            if (own := self._of_period(late, closed).summed(end)).rows.size:
                calendar.add_late(replace(own, start=np.full(len(own.rows), closed)), end, None)
            late = late.only(late.end <= closed)

        inside = self._of_period(increases, begins)
        since = np.fmax(self._table[_COVERED_TO], begins)
        self._cover(calendar, np.where(lacking, 0.0, _seconds_covered(inside, since)))
        summed = inside.summed(end)
        return calendar.add(replace(summed, start=np.maximum(summed.start, begins)))

    def _of_period(self, increases: ReadingIncreases, begins: float) -> ReadingIncreases:
        """An increase that spans the period's start belongs to it, unless it spans an outage too."""
        is_brief = increases.end - increases.start <= longest_gap(self._monitor, increases.usual)
        return increases.only((increases.end > begins) & ((increases.start >= begins) | is_brief))

    def _cover(self, calendar: CalendarCounts, seconds: Floats) -> None:
        self._table[calendar.prefix + "covered"] = self._table[calendar.prefix + "covered"] + seconds

    def _covered_after(self, increases: ReadingIncreases) -> tuple[Floats, Floats]:
        """The end of each series' latest increase, and the time by which the reading after it is due."""
        table = self._table
        covered_to = np.fmax(table[_COVERED_TO], greatest_by(increases.rows, increases.end, table.size))
        latest = increases.only(increases.end == covered_to[increases.rows])
        due = latest.end + np.maximum(self._monitor.stale_after, 1.5 * latest.usual)
        next_due = greatest_by(latest.rows, due, table.size)
        return covered_to, np.where(np.isnan(next_due), table[_NEXT_DUE], next_due)


def _seconds_covered(increases: ReadingIncreases, since: Floats) -> Floats:
    """For each series, the seconds after `since` that lie in at least one of its increases."""
    if not increases.rows.size:
        return np.zeros(len(since))
    # Join the increases that follow each other, so that few are left to sort.
    begins = (np.diff(increases.rows, prepend=-1) != 0) | (increases.start != np.roll(increases.end, 1))
    rows, start, end = increases.rows[begins], increases.start[begins], increases.end[np.roll(begins, -1)]
    rows, times = np.tile(rows, 2), np.maximum(np.append(start, end), np.tile(since[rows], 2))
    order = np.lexsort((times, rows))
    is_open = np.cumsum(np.where(order < len(start), 1, -1))[:-1] > 0
    return np.bincount(rows[order][:-1], np.diff(times[order]) * is_open, len(since)).astype(float)
