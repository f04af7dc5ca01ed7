"""Events as polls: each counts the half-open slice since the one before."""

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
from rarewatch.sources.errors import SourceError
from rarewatch.sources.sql.database import Database


class EventFeed(ABC):
    def __init__(self, monitor: Monitor, start: int, end: int, nothing: Readings) -> None:
        """`nothing` is the answer for a slice without rows."""
        self.grid = PollGrid(monitor)
        self.ledger = Totals(monitor)
        self.rejections = Rejections()
        self.start: float = start
        self.end: float = end
        self.polls = range(self.grid.holding(start), self.grid.reaching(end) + 1)
        self._nothing = nothing
        self._counted_to = start

    def poll(self, tracker: Tracker, number: int, now: float) -> list[Alert]:
        start, goal = self._counted_to, self._edge(number)
        self._counted_to = goal
        if number == self.polls[0]:
            # Sets the watermark, so that nothing from before the start is asked for.
            tracker.observe(now, self._nothing, Slice(start, start, goal))
        elif start < self._edge(number - 1):
            return tracker.observe(now, self._nothing, Slice(start, goal, goal))
        alerts = []
        # Half a second on, so that adding `lag` and taking it off again cannot round to the second before.
        for piece in tracker.slices(now + 0.5):
            assert piece is not None
            readings = self._read(piece.start, piece.end)
            self.ledger.add(readings, now)
            alerts += tracker.observe(now, readings, piece)
        return alerts

    @abstractmethod
    def next_with_rows(self, after: int) -> int: ...

    @abstractmethod
    def _read(self, start: int, end: int) -> Readings: ...

    def _edge(self, poll: int) -> int:
        return min(self.grid.edge(poll), int(self.end))


class RowFeed(EventFeed):
    """Rows that each have a time."""

    def __init__(self, past: InputRows) -> None:
        grid = PollGrid(past.monitor)
        first, last = grid.holding(past.times[0]), grid.holding(past.times[-1])
        super().__init__(past.monitor, grid.edge(first - 1), grid.edge(last), past.readings([]))
        self.rejections = past.rejections
        self._past = past

    def next_with_rows(self, after: int) -> int:
        return self.grid.holding(self._past.times[self._past.between(self._edge(after), math.inf)[0]])

    def _read(self, start: int, end: int) -> Readings:
        rows = self._past.between(start, end)
        return self._past.readings(rows) if rows else self._nothing


class QueryFeed(EventFeed):
    """The monitor's own query, slice by slice."""

    def __init__(self, monitor: Monitor, database: Database, start: int, end: int) -> None:
        self._database = database
        # Not always no rows: a SUM without GROUP BY gives one, and so does an outer join.
        super().__init__(monitor, start, end, database.read(monitor, (start, start)))
        if self._nothing.trials is None or self._nothing.trials.any():
            raise RarewatchError(
                f"the query finds trials in the empty slice at {format_time(start)}, so it would count "
                "some rows twice; select times >= the start and < the end, and do not use BETWEEN"
            )
        self._was_quiet = False
        self._quiet_to = start

    def next_with_rows(self, after: int) -> int:
        """After a quiet poll, asks for twice as much at a time until there are rows, then closes in."""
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
            return self._nothing
        try:
            readings = self._database.read(self.grid.monitor, (start, end))
        except SourceError as error:
            raise RarewatchError(f"the slice from {format_time(start)}: {error}") from None
        self.rejections.add(readings.rejected, start)
        self._was_quiet = self._is_nothing(readings)
        return readings

    def _is_quiet(self, after: int, last: int) -> bool:
        try:
            return self._is_nothing(
                self._database.read(self.grid.monitor, (self._edge(after), self._edge(last)))
            )
        except SourceError:
            # Too much for the timeout or for `max_series`. Any other cause shows in the poll itself.
            return False

    def _is_nothing(self, readings: Readings) -> bool:
        assert readings.trials is not None
        if readings.rejected or readings.trials.any() or readings.keys != self._nothing.keys:
            return False
        own, usual = readings.threshold, self._nothing.threshold
        return own is None or usual is None or np.array_equal(own, usual, equal_nan=True)
