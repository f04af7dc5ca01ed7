"""Replays events: each poll counts the slice of time since the poll before."""

import math
from abc import ABC, abstractmethod

import numpy as np

from rarewatch.display import format_time
from rarewatch.errors import RarewatchError
from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.tracker import Tracker
from rarewatch.replay.input_rows import InputRows
from rarewatch.replay.poll_grid import PollGrid
from rarewatch.replay.rejections import Rejections
from rarewatch.replay.totals import Totals
from rarewatch.settings import Monitor
from rarewatch.sources.base import Source
from rarewatch.sources.errors import SourceError


class SliceFeed(ABC):
    """The polls of a monitor that reads slices. A subclass says where the rows of a slice come from."""

    def __init__(self, monitor: Monitor, start: int, end: int, empty: Readings) -> None:
        """`empty` is the answer for a slice without rows."""
        self.grid = PollGrid(monitor)
        self.totals = Totals(monitor)
        self.rejections = Rejections()
        self.start: float = start
        self.end: float = end
        self.polls = range(self.grid.holding(start), self.grid.reaching(end) + 1)
        self._empty = empty
        self._counted_to = start

    def poll(self, tracker: Tracker, number: int, now: float) -> list[Alert]:
        start, goal = self._counted_to, self._edge(number)
        self._counted_to = goal
        if number == self.polls[0]:
            # Sets the watermark, so that nothing from before the start is asked for.
            tracker.observe(now, self._empty, Slice(start, start, goal))
        elif start < self._edge(number - 1):
            return tracker.observe(now, self._empty, Slice(start, goal, goal))
        alerts = []
        # Add half a second, or adding `lag` and subtracting it again could round to the second before.
        for time_slice in tracker.slices(now + 0.5):
            assert time_slice is not None
            readings = self._read(time_slice.start, time_slice.end)
            self.totals.add(readings, now)
            alerts += tracker.observe(now, readings, time_slice)
        return alerts

    @abstractmethod
    def next_with_rows(self, after: int) -> int: ...

    @abstractmethod
    def _read(self, start: int, end: int) -> Readings: ...

    def _edge(self, poll: int) -> int:
        return min(self.grid.edge(poll), int(self.end))


class RowFeed(SliceFeed):
    """Events, or the history of counters, from rows that each have a time, as in a CSV file."""

    def __init__(self, input_rows: InputRows) -> None:
        grid = PollGrid(input_rows.monitor)
        first, last = grid.holding(input_rows.times[0]), grid.holding(input_rows.times[-1])
        super().__init__(input_rows.monitor, grid.edge(first - 1), grid.edge(last), input_rows.readings([]))
        self.rejections = input_rows.rejections
        self._input = input_rows

    def again(self, monitor: Monitor) -> "RowFeed":
        return RowFeed(self._input.judged_by(monitor))

    def next_with_rows(self, after: int) -> int:
        return self.grid.holding(self._input.times[self._input.between(self._edge(after), math.inf)[0]])

    def _read(self, start: int, end: int) -> Readings:
        rows = self._input.between(start, end)
        return self._input.readings(rows) if rows else self._empty


class QueryFeed(SliceFeed):
    """Events from the monitor's own query, which is run slice by slice."""

    def __init__(self, monitor: Monitor, source: Source, start: int, end: int) -> None:
        self._source = source
        # An empty slice can still return rows: a SUM without GROUP BY does, and so does an outer join.
        super().__init__(monitor, start, end, source.read(monitor, (start, start)))
        if self._empty.trials is None or self._empty.trials.any():
            raise RarewatchError(
                f"the query finds trials in the empty slice at {format_time(start)}, so it would count "
                "some rows twice; select times >= the start and < the end, and do not use BETWEEN"
            )
        self._was_quiet = False
        self._quiet_to = start

    def again(self, monitor: Monitor) -> "QueryFeed":
        return QueryFeed(monitor, self._source, int(self.start), int(self.end))

    def next_with_rows(self, after: int) -> int:
        """After a quiet poll, double the slice until it has rows, then halve it to find the first of them."""
        if self._was_quiet and self._quiet_to < self._edge(after):
            quiet, step, found = after, 1, False
            while step and quiet < self.polls[-1]:
                if self._is_quiet(quiet, quiet + step):
                    quiet += step
                else:
                    found = True
                step = step // 2 if found else step * 2
            self._quiet_to = self._edge(quiet)
        return min(max(after + 1, self.grid.holding(self._quiet_to)), self.polls[-1])

    def _read(self, start: int, end: int) -> Readings:
        if end <= self._quiet_to:
            return self._empty
        try:
            readings = self._source.read(self.grid.monitor, (start, end))
        except SourceError as error:
            raise RarewatchError(f"the slice from {format_time(start)}: {error}") from None
        self.rejections.add(readings.rejected, start)
        self._was_quiet = self._is_empty(readings)
        return readings

    def _is_quiet(self, after: int, last: int) -> bool:
        try:
            return self._is_empty(self._source.read(self.grid.monitor, (self._edge(after), self._edge(last))))
        except SourceError:
            # Too much for the timeout or for `max_series`. Any other cause shows in the poll itself.
            return False

    def _is_empty(self, readings: Readings) -> bool:
        assert readings.trials is not None
        if readings.rejected or readings.trials.any() or readings.keys != self._empty.keys:
            return False
        own, usual = readings.threshold, self._empty.threshold
        return own is None or usual is None or np.array_equal(own, usual, equal_nan=True)
