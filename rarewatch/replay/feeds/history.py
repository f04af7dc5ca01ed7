"""Replays a counter with a history from its own query."""

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from rarewatch.display import format_time
from rarewatch.errors import RarewatchError
from rarewatch.monitoring.ingest.scraped.totals import ScrapedTotals
from rarewatch.monitoring.quality import RESTART
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.storage.archive import MemoryArchive
from rarewatch.monitoring.windows.periods import period_at
from rarewatch.replay.feeds.events import SliceFeed
from rarewatch.settings import CALENDAR_WINDOWS, Monitor
from rarewatch.sources.base import Source
from rarewatch.sources.errors import ResultTooLarge, SourceError, SourceTimeout

_FEW_READINGS = 25_000


class HistoryFeed(SliceFeed):
    """Reads many polls' worth at a time, and gives each poll the readings of its own slice."""

    def __init__(self, monitor: Monitor, source: Source, start: int, end: int) -> None:
        """A reading at `end` is included, because it completes the time before it."""
        nothing = Readings([], np.zeros(0, dtype=np.int64), is_history=True)
        super().__init__(monitor, start, end + 1, nothing)
        self._source = source
        self._scraped = ScrapedTotals(monitor, MemoryArchive()) if monitor.reads_samples else None
        self._polls_at_once = 1
        self._span, self._readings = (start, start), nothing
        self._times = self._rejected_times = self._uncounted_times = np.zeros(0)
        """When each row counts as taken. A row from outside the span goes to its first or last second."""

    def again(self, monitor: Monitor) -> "HistoryFeed":
        return HistoryFeed(monitor, self._source, int(self.start), int(self.end) - 1)

    def next_with_rows(self, after: int) -> int:
        while True:
            times = np.concatenate([self._times, self._rejected_times, self._uncounted_times])
            if (later := times[times >= self._edge(after)]).size:
                return self.grid.holding(later.min())
            if self._span[1] >= self.end:
                return self.polls[-1]
            self._read_on()

    def _read(self, start: int, end: int) -> Readings:
        if start >= self._span[1] and start < end:
            self._read_on()
        usable, is_rejected, is_uncounted = (
            (times >= start) & (times < end)
            for times in (self._times, self._rejected_times, self._uncounted_times)
        )
        rejected = list(compress(self._readings.rejected, is_rejected.tolist()))
        uncounted = list(compress(self._readings.uncounted, is_uncounted.tolist()))
        self.rejections.add(rejected, start)
        # `next_with_rows` may have read ahead.
        waiting = self._readings.waiting if start >= self._span[0] else None
        return replace(self._readings.only(usable), rejected=rejected, uncounted=uncounted, waiting=waiting)

    def _period_end(self, moment: int) -> int:
        monitor = self.grid.monitor
        units = [window.name for window in monitor.windows if window.name in CALENDAR_WINDOWS]
        return math.ceil(min([self.end, *(period_at(moment, unit, monitor.timezone)[1] for unit in units)]))

    def _read_on(self) -> None:
        """Read the next span. It ends at a poll's edge, and grows while it holds few readings."""
        start, latest = self._span[1], int(self.end)
        while True:
            end = min(self._edge(self.grid.holding(start) + self._polls_at_once - 1), latest)
            try:
                readings = self._source.read(self.grid.monitor, (start, end))
            except SourceError as error:
                if self._polls_at_once == 1 or not isinstance(error, ResultTooLarge | SourceTimeout):
                    raise RarewatchError(f"the slice from {format_time(start)}: {error}") from None
                self._polls_at_once //= 2
                continue
            # One rejected sample leaves its target out of the whole span, so keep that as short as a poll.
            is_rejected = bool(self._scraped and readings.rejected)
            if is_rejected and self._polls_at_once > 1:
                self._polls_at_once //= 2
                continue
            # A period's report needs the failures that are waiting in rejected samples just as it ends.
            if (is_rejected or self._readings.waiting) and (latest := self._period_end(start)) < end:
                continue
            # Readings keep only each counter's last threshold, which must not reach back to earlier polls.
            has_thresholds = readings.threshold is not None and bool(readings.keys)
            if self._polls_at_once == 1 or not has_thresholds:
                break
            self._polls_at_once = 1
        samples = 0
        if self._scraped and readings.samples:
            samples = sum(len(each.times) for each in readings.samples.counters)
            readings, incidents, _ = self._scraped.readings_of(readings)
            self.totals.restarts += len(incidents.get(RESTART, ()))
        if (count := max(len(readings.failures), samples // 4) + len(readings.rejected)) > 4 * _FEW_READINGS:
            self._polls_at_once = max(self._polls_at_once // 2, 1)
        elif count < _FEW_READINGS and not has_thresholds and not is_rejected:
            self._polls_at_once *= 2
        self._span, self._readings = (start, end), readings
        self._times = np.clip(np.zeros(0) if readings.time is None else readings.time, start, end - 1)
        self._rejected_times = np.clip([each.time or start for each in readings.rejected], start, end - 1)
        self._uncounted_times = np.clip([each.until for each in readings.uncounted], start, end - 1)
