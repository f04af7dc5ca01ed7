"""`kind: events`: each query counts one slice of time, and the slices are added up."""

from collections.abc import Iterator

import numpy as np

from rarewatch.monitoring.deadlines import Deadlines
from rarewatch.monitoring.ingest.base import Ingested, Ingestor
from rarewatch.monitoring.ingest.slices import Slice, Watermark
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.counts import Floats, Mask
from rarewatch.monitoring.series.presence import Admitted, Presence
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.storage.archive import Record
from rarewatch.monitoring.windows.increases import Increases
from rarewatch.monitoring.windows.window_set import WindowSet
from rarewatch.settings import Monitor

_KEPT_IN_ALL = 35 * 86400.0
"""The `all` window never empties, so a series without rows leaves it after this long."""


class EventsIngestor(Ingestor):
    """Adds each slice to the windows. A series that a slice does not return had no traffic in it."""

    def __init__(
        self, monitor: Monitor, table: SeriesTable, presence: Presence, windows: WindowSet, saved: Record
    ) -> None:
        super().__init__(monitor, table, presence, windows, saved)
        self._watermark = Watermark(monitor, saved.get("watermark", {}))

    def slices(self, now: float) -> Iterator[Slice]:
        return self._watermark.slices(now)

    def deadlines(self) -> Deadlines:
        yield from self._windows.deadlines()
        yield from self._presence.forget_deadlines()
        yield self._leaves_all_at()

    def timed_out(self, time_slice: Slice) -> None:
        self._watermark.timed_out(time_slice)

    def query_changed(self) -> None:
        self._watermark.query_changed()

    def shift_times(self, step: float) -> None:
        """The windows keep the source's time, which a step of our clock does not move."""
        self._watermark.clock_stepped(step)

    def save(self) -> Record:
        return {**super().save(), "watermark": self._watermark.save()}

    def _count(self, readings: Readings, series: Admitted, now: float, time_slice: Slice | None) -> Ingested:
        assert readings.trials is not None and time_slice is not None
        table, presence, start, end = self._table, self._presence, time_slice.start, time_slice.end
        # A series that comes back had left with its windows empty, so it begins to fill them anew.
        presence.set_data_time(series.came_back, np.nan)
        new = series.rows[np.isnan(presence.data_at[series.rows])]
        self._windows.start_watching(new, np.full(len(new), np.nan), start)

        starts = np.full(len(series.rows), float(start))
        # A slice of no length only tests the query. With BETWEEN it returns rows that another slice has too.
        increases = Increases(series.rows, readings.failures, readings.trials, starts, end).only(starts < end)
        if start < end:
            self._windows.add(increases)
        for calendar in self._windows.calendars:
            calendar.cover_slice(end - start, series.rejected)
        self._watermark.counted(time_slice, bool((increases.trials != 0).any()))

        rejected = table.mask(series.rejected)
        usable = table.mask(series.rows) | (presence.present & ~rejected & ~np.isnan(presence.data_at))
        presence.set_data_time(usable, end)
        recent = increases if time_slice.goal - start <= self._monitor.stale_after else None
        return Ingested(series.returned, usable, self._in_every_window(usable & ~rejected), recent)

    def _find_gone(self, now: float, returned: Mask) -> Mask:
        """A series stays for as long as any window holds counts of it."""
        gone = self._presence.present & ~returned
        for window in self._monitor.windows:
            held = self._windows[window].holds_counts()
            gone &= ~(held & (now < self._leaves_all_at()) if window.name == "all" else held)
        return gone

    def _leaves_all_at(self) -> Floats:
        return self._presence.seen_at + max(_KEPT_IN_ALL, self._monitor.forget_after)
