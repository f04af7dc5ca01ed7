"""All the windows of one monitor."""

import numpy as np

from rarewatch.monitoring.deadlines import Deadlines
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask
from rarewatch.monitoring.series.presence import Presence
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.storage.archive import Archive, Record
from rarewatch.monitoring.windows.base import Bucket, WindowCounts
from rarewatch.monitoring.windows.calendar import CalendarCounts
from rarewatch.monitoring.windows.increases import Increases
from rarewatch.monitoring.windows.late_allowance import LateAllowance
from rarewatch.monitoring.windows.rolling import RollingCounts
from rarewatch.settings import CALENDAR_WINDOWS, Monitor, Window


def stored_name(window: Window) -> str:
    """The name of a window in the state, where `60m` and `1h` are one window."""
    return f"{window.length:.15g}s" if window.length else window.name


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
        self._windows = self._open_all(saved.get("windows", {}))
        self.calendars = [each for each in self._windows.values() if isinstance(each, CalendarCounts)]

    def __getitem__(self, window: Window) -> WindowCounts:
        return self._windows[stored_name(window)]

    def expire(self, end: float) -> None:
        """Subtract what has left the rolling windows. It reads the archive, and so it can fail."""
        for counts in self._windows.values():
            counts.expire(end)

    def start_watching(self, rows: Indexes, silence: Floats, moment: float) -> None:
        """These rows bring data after `silence` seconds without any. It is NaN for a new series."""
        for counts in self._windows.values():
            counts.start_watching(rows, silence, moment)

    def add(self, increases: Increases) -> dict[str, Indexes]:
        """Count the increases. Returns, by window name, the rows whose increase lies inside the window."""
        inside = {name: counts.add(increases) for name, counts in self._windows.items()}
        return {window.name: inside[stored_name(window)] for window in self._monitor.windows}

    def advance(self, end: float) -> None:
        """Note that all is counted up to `end`, and close the calendar periods that are over."""
        self.counted_to = end
        for calendar in self.calendars:
            calendar.advance(end)

    def load_buckets_at(self, start: float) -> list[Bucket | None]:
        """Read from the archive all that `add_late` will need, so that it cannot fail half way."""
        return [counts.load_bucket_at(start) for counts in self._windows.values()]

    def add_late(self, late: Increases, buckets: list[Bucket | None]) -> None:
        assert self.counted_to is not None
        for (name, counts), bucket in zip(self._windows.items(), buckets, strict=True):
            # A window that was added since lacks the rows that were on time, so the late ones would mislead.
            if late.start[0] >= self._holds_from.get(name, -np.inf):
                counts.add_late(late, self.counted_to, bucket)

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

    def deadlines(self) -> Deadlines:
        """When counts will leave the rolling windows."""
        for window in self._monitor.windows:
            if window.length:
                yield np.array(self[window].bucket_starts()) + window.length + self._monitor.delay

    def shift_times(self, step: float) -> None:
        if self.counted_to is not None:
            self.counted_to += step
            for counts in self._windows.values():
                counts.shift_times(step)

    def save(self) -> Record:
        windows = {name: counts.save() for name, counts in self._windows.items()}
        return {"counted_to": self.counted_to, "windows": windows, "holds_from": dict(self._holds_from)}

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
