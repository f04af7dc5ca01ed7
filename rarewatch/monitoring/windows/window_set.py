"""All the windows of one monitor."""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from rarewatch.monitoring.deadlines import Deadlines
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask
from rarewatch.monitoring.series.presence import Presence
from rarewatch.monitoring.series.table import NOT_FOUND, SeriesTable
from rarewatch.monitoring.storage.archive import Archive, Record
from rarewatch.monitoring.windows.base import Bucket, WindowCounts
from rarewatch.monitoring.windows.calendar import CalendarCounts
from rarewatch.monitoring.windows.doubts import Doubts
from rarewatch.monitoring.windows.increases import AnyIncreases, Increases, ordinary_gap
from rarewatch.monitoring.windows.late_allowance import LateAllowance
from rarewatch.monitoring.windows.rolling import RESOLUTION, RollingCounts
from rarewatch.monitoring.windows.series_counts import NO_COUNTS, EarlyCounts, SeriesCounts
from rarewatch.monitoring.windows.stretches import Stretches
from rarewatch.settings import CALENDAR_WINDOWS, Monitor, Window

_HOLDS_LATE_ROWS = 3600.0
"""A rolling window of this length gets every late row that is well inside it."""


def stored_name(window: Window) -> str:
    """The name of a window in the state, where `60m` and `1h` are one window."""
    return f"{window.length:.15g}s" if window.length else window.name


class Excluder(Protocol):
    """Sees all counts on their way to the windows, for maintenance."""

    def leave_out(self, increases: AnyIncreases) -> Mask:
        """Choose the increases that must not be counted, and keep them."""

    def touching(self, increases: AnyIncreases) -> Mask:
        """The increases that lie in any work, wholly or in part."""

    def note_late(self, late: Increases) -> Mask:
        """Late rows are all counted at first. Return those that may be taken out again."""

    def excluded_seconds(self, window: Window) -> Floats:
        """For each series, how much of the window's time was left out."""


class WindowSet:
    """Passes each change on to every window of a monitor, and adapts stored windows to new settings."""

    def __init__(
        self, monitor: Monitor, table: SeriesTable, presence: Presence, archive: Archive, saved: Record
    ) -> None:
        self._monitor = monitor
        self._table = table
        self._presence = presence
        self._archive = archive
        self.counted_to: float | None = saved.get("counted_to")
        """The moment at which the windows end."""
        self.late_allowance = LateAllowance(monitor, table)
        self._holds_from: dict[str, float] = dict(saved.get("holds_from", {}))
        """For each window that an edit added, the earliest time of which it has all the counts."""
        self.excluder: Excluder | None = None
        self.query_changed_at: float = saved.get("query_changed_at", 0.0)
        """Counts before this time came from another query or source."""
        self.unwatched = Stretches(saved.get("unwatched", ()))
        """Time that was read, but that calendar periods do not count as watched."""
        self.without_trials = Stretches(saved.get("without_trials", ()), shortest=ordinary_gap(monitor))
        """Time of which no trial was ever read, so that none can be taken out."""
        self._stored_names = {"all": "all"} | {window.name: stored_name(window) for window in monitor.windows}
        self._windows = self._open_all(saved.get("windows", {}))
        self.calendars = [each for each in self._windows.values() if isinstance(each, CalendarCounts)]
        self.doubts = Doubts(monitor, table, archive, self.calendars)

    def __getitem__(self, window: Window) -> WindowCounts:
        return self._windows[self._stored_names[window.name]]

    @property
    def everything(self) -> WindowCounts:
        """The window `all`, which every monitor but a snapshot has."""
        return self._windows["all"]

    @property
    def counted_from(self) -> float:
        """When the earliest counts began. Infinity if there are none."""
        return min(self.everything.bucket_starts(), default=math.inf)

    def doubtful_in(self, counts: WindowCounts) -> Floats | None:
        """The most failures that each series' rejected rows in this window may have held, if any."""
        return self.doubts.after(counts.edge(self.counted_to or 0.0)) if self.doubts.entries else None

    def expire(self, end: float) -> None:
        """Subtract what has left the rolling windows. It reads the archive, and so it can fail."""
        for counts in self._windows.values():
            counts.expire(end)

    def start_watching(self, rows: Indexes, silence: Floats, moment: float) -> None:
        """These rows bring data after `silence` seconds without any. It is NaN for a new series."""
        if rows.size:
            for counts in self._windows.values():
                counts.start_watching(rows, silence, moment)

    def add(self, increases: Increases) -> dict[str, Indexes]:
        """Count the increases. Returns, by window name, the rows whose increase lies inside the window."""
        if self.excluder and (left_out := self.excluder.leave_out(increases)).any():
            failures, trials = (np.where(left_out, 0, own) for own in (increases.failures, increases.trials))
            increases = replace(increases, failures=failures, trials=trials)
        inside = {name: counts.add(increases) for name, counts in self._windows.items()}
        return {window.name: inside[self._stored_names[window.name]] for window in self._monitor.windows}

    def advance(self, end: float) -> None:
        """Note that all is counted up to `end`, and close the calendar periods that are over."""
        self.counted_to = end
        for calendar in self.calendars:
            calendar.advance(end)
        self.join_doubts(end)

    def join_doubts(self, end: float) -> None:
        if self.doubts.entries:
            self.doubts.join_old(end, [counts.edge(end) for counts in self._windows.values()])

    def load_buckets_at(self, start: float) -> list[Bucket | None]:
        """Read from the archive all that `add_late` will need, so that it cannot fail half way."""
        return [counts.load_bucket_at(start) for counts in self._windows.values()]

    def add_late(self, late: Increases, buckets: list[Bucket | None], age: float, now: float) -> None:
        """`age` is how old the rows were when they were found, at `now`."""
        assert self.counted_to is not None
        for (name, counts), bucket in zip(self._windows.items(), buckets, strict=True):
            # A window that was added since lacks the rows that were on time, so the late ones would mislead.
            if late.start[0] >= self._holds_from.get(name, -np.inf):
                counts.add_late(late, self.counted_to, bucket)
        self.without_trials.remove(float(late.start[0]), late.end)
        self.late_allowance.add(
            late.only(~self.excluder.note_late(late)) if self.excluder else late, age, now
        )

    def take_out(
        self, counts: SeriesCounts, start: float, end: float, early: EarlyCounts, earliest: float
    ) -> SeriesCounts:
        """Subtract what was counted from `start` to `end`, which `next_edge` gave. Returns what was taken.

        Rolling windows look for it in the buckets from `earliest` on. They read the archive before anything
        is changed.
        """
        assert self.counted_to is not None
        if not (counts := counts.without_zeros()) or self.without_trials.overlap(start, end):
            return NO_COUNTS
        windows, earliest = self._holding(start), early.began.min(initial=earliest) - 2 * self._monitor.every
        rolling = {w: w.load_buckets_for(start, earliest) for w in windows if isinstance(w, RollingCounts)}
        known, others = self._in_table(counts, start, end)
        # The source may have gained rows that were never counted. Others must not go in their place.
        known = known.at_most(self.everything.failures, self.everything.trials)
        for window, buckets in rolling.items() if self._monitor.kind == "events" else ():
            is_long = self.counted_to - window.edge(self.counted_to) >= _HOLDS_LATE_ROWS
            if is_long and window.holds_all_from(earliest, self.counted_to):
                known = known.at_most(*window.columns_of(buckets.values()))
        taken = SeriesCounts(self._table.keys_at(known.rows), known.failures, known.trials)
        timely, times = taken - early.counts, dict(zip(early.counts.keys, early.began.tolist(), strict=True))
        known_early = known - Bucket(start, known.rows, timely.failures, timely.trials)
        began = np.array([times.get(key, start) for key in taken.keys], dtype=float)
        for each in windows:
            if isinstance(each, RollingCounts):
                each.take_out_of(rolling[each], known, known_early, began)
            elif isinstance(each, CalendarCounts):
                # An increase that spans an outage and a period's start is in neither period.
                uncounted = early.counts.only(early.spans_outage & (early.began < each.period_ending(end)[0]))
                own = taken - uncounted
                if each.period_ending(end) == each.period:
                    each.take_out(Bucket(start, known.rows, own.failures, own.trials))
                    own = NO_COUNTS
                each.amend_report(end, own + (others - uncounted), sign=-1)
            else:
                each.take_out(known)
        return taken + others

    def put_back(self, counts: SeriesCounts, start: float, end: float) -> None:
        """Count what was left out from `start` to `end`."""
        assert self.counted_to is not None
        if not (counts := counts.without_zeros()):
            return
        known, others = self._in_table(counts, start, end)
        for each in self._holding(start):
            is_closed = isinstance(each, CalendarCounts) and each.period_ending(end) != each.period
            if not is_closed:
                each.put_back(known, end, self.counted_to)
            if isinstance(each, CalendarCounts):
                each.amend_report(end, counts if is_closed else others, sign=1)

    def next_edge(self, start: float) -> float:
        """How far from `start` counts can be taken out, and later be put back, as one."""
        assert self.counted_to is not None
        edges = [each.period_ending(start + 1)[1] for each in self.calendars]
        edges += [*self._holds_from.values(), *self.without_trials.edges()]
        for window in self._monitor.windows:
            if window.length and isinstance(counts := self[window], RollingCounts):
                edge = counts.edge(self.counted_to)
                step = max(window.length * RESOLUTION, self._monitor.every)
                edges += [edge if start < edge else start + step, *counts.edges()]
        return min((edge for edge in edges if edge > start), default=math.inf)

    def oldest_edge(self) -> float:
        """The earliest time that a window other than `all` still holds."""
        now = self.counted_to or 0.0
        return min([now, *(each.edge(now) for name, each in self._windows.items() if name != "all")])

    def open_period_counts(self) -> tuple[Mask, Mask]:
        """The series with any counts in an open calendar period, and those with failures there."""
        counts, failures = np.zeros((2, self._table.size), dtype=bool)
        for calendar in self.calendars:
            counts |= calendar.holds_counts()
            failures |= calendar.failures != 0
        return counts, failures

    def store_for_reports(self, forgotten: Mask) -> None:
        for calendar in self.calendars:
            calendar.store_for_reports(forgotten)
        self.doubts.forget(forgotten)

    def deadlines(self) -> Deadlines:
        """When counts will leave the rolling windows."""
        for window in self._monitor.windows:
            if window.length:
                yield np.array(self[window].bucket_starts()) + window.length + self._monitor.delay
                if self.doubts.entries:
                    yield self.doubts.entries.end + window.length + self._monitor.delay

    def shift_times(self, step: float) -> None:
        if self.counted_to is not None:
            self.counted_to += step
            self.doubts.shift_times(step)
            for counts in self._windows.values():
                counts.shift_times(step)

    def save(self) -> Record:
        windows = {name: counts.save() for name, counts in self._windows.items()}
        return {
            "counted_to": self.counted_to,
            "windows": windows,
            "holds_from": dict(self._holds_from),
            "query_changed_at": self.query_changed_at,
            "unwatched": self.unwatched.save(),
            "without_trials": self.without_trials.save(),
        }

    def _holding(self, start: float) -> list[WindowCounts]:
        """The windows that were given the counts of this time, or were filled with them later."""
        return [each for name, each in self._windows.items() if start >= self._holds_from.get(name, -np.inf)]

    def _in_table(self, counts: SeriesCounts, start: float, end: float) -> tuple[Bucket, SeriesCounts]:
        """Split counts into those of the table's rows, and those of series that were forgotten since."""
        rows = self._table.find(counts.keys)
        # A series that was forgotten and has returned began anew. Only late rows are older than its start.
        since = np.append(self.everything.since, np.nan)[rows]
        known = (rows != NOT_FOUND) & (since <= end + self._monitor.recount + self._monitor.every)
        return Bucket(start, rows[known], counts.failures[known], counts.trials[known]), counts.only(~known)

    def _open_all(self, saved: dict[str, Record]) -> dict[str, WindowCounts]:
        wanted = {stored_name(window): window for window in self._monitor.windows}
        if "snapshot" not in wanted:
            # `all` is always counted, so that it is complete on the day that somebody asks for it.
            wanted.setdefault("all", Window("all", None, "anytime"))
        older = {
            name: self._open(wanted.get(name) or Window(name, record.get("length"), "explicit"), record)
            for name, record in saved.items()
        }
        windows = {name: older.get(name) or self._open(window, {}) for name, window in wanted.items()}
        if self.counted_to is not None:
            for name in wanted.keys() - older.keys():
                self._holds_from[name] = windows[name].fill_from(list(older.values()), self.counted_to)
        for name in older.keys() - wanted.keys():
            older[name].delete()
        return windows

    def _open(self, window: Window, saved: Record) -> WindowCounts:
        name, follows_clock = stored_name(window), not self._monitor.reads_slices
        if window.length:
            return RollingCounts(name, window.length, self._table, self._archive, saved, follows_clock)
        if window.name in CALENDAR_WINDOWS:
            return CalendarCounts(self._monitor, window, self._table, self._presence, self._archive, saved)
        return WindowCounts(name, self._table, saved, follows_clock)
