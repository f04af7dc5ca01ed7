"""Which polls without rows can change anything, so that a long silence costs only a few.

Without rows, only time acts: counts leave a window, a period ends, data goes stale, `for` runs out. Each
of those has a moment that is known beforehand. A test holds the outcome to that of polling every time.
"""

from heapq import heappop, heappush

import numpy as np

from rarewatch.monitoring.series.presence import FORGETTING_WAITS
from rarewatch.monitoring.snapshot import Snapshot
from rarewatch.monitoring.windows.periods import period_at
from rarewatch.monitoring.windows.window_set import ALL_REMEMBERS
from rarewatch.replay.poll_grid import PollGrid
from rarewatch.settings import CALENDAR_WINDOWS


class PollPlanner:
    def __init__(self, grid: PollGrid) -> None:
        self._grid = grid
        self._monitor = grid.monitor
        self._is_events = grid.monitor.kind == "events"
        self._calendars = [w.name for w in grid.monitor.windows if w.name in CALENDAR_WINDOWS]
        self._heap: list[int] = []
        self._due: dict[int, bool] = {}
        """True if a verdict may change in that poll, and False if only an alert's wait may run out."""
        self._keys: object = None

    def following(self, poll: int, snapshot: Snapshot, had_rows: bool, next_with_rows: int) -> int:
        """The poll to make after `poll`, which left this snapshot."""
        if self._due.get(poll) or had_rows:
            for rule in (group.rule for group in snapshot.alerts):
                for wait in filter(None, (rule.pending_for, rule.keep_firing_for)):
                    self._after(poll, wait, changes=False)
        if self._is_events:
            self._plan_events(poll, snapshot, had_rows, next_with_rows)
        elif had_rows:
            self._after(poll, self._monitor.stale_after)
        while self._heap and self._heap[0] <= poll:
            del self._due[heappop(self._heap)]
        return min([next_with_rows, *self._heap[:1]])

    def _plan_events(self, poll: int, snapshot: Snapshot, had_rows: bool, next_with_rows: int) -> None:
        grid, monitor = self._grid, self._monitor
        for window in monitor.windows if had_rows else ():
            if window.length:
                first, last = (grid.reaching(grid.edge(end) + window.length) for end in (poll - 1, poll))
                self._add(range(first, last + 1))
            elif window.name == "all":
                self._after(poll, max(ALL_REMEMBERS, monitor.forget_after))
        if snapshot.keys is not self._keys:
            self._keys = snapshot.keys
            self._after(poll, monitor.forget_after * FORGETTING_WAITS, changes=False)
        if next_with_rows == poll + 1:
            return
        # The next poll ends a rejection's doubt, and sees off a series that came with no counts.
        holds_counts = np.any([columns.trials != 0 for columns in snapshot.windows], axis=0)
        if had_rows and (snapshot.health.rejections or not holds_counts.all()):
            self._add(range(poll + 1, poll + 2))
        # A poll with rows must have a slice of the usual length, and so must one that ends a period.
        self._add(range(next_with_rows - 1, next_with_rows), changes=False)
        for unit in self._calendars:
            boundary = period_at(grid.edge(poll), unit, monitor.timezone)[1]
            if not snapshot.keys:
                boundary = max(boundary, period_at(grid.edge(next_with_rows - 1), unit, monitor.timezone)[0])
            self._add(range(grid.reaching(boundary) - 1, grid.reaching(boundary) + 1))

    def _after(self, poll: int, wait: float, changes: bool = True) -> None:
        """A millisecond either way, since monitoring may round the same sum differently."""
        moment = self._grid.edge(poll) + wait
        self._add(range(self._grid.reaching(moment - 1e-3), self._grid.reaching(moment + 1e-3) + 1), changes)

    def _add(self, polls: range, changes: bool = True) -> None:
        for poll in polls:
            if poll not in self._due:
                heappush(self._heap, poll)
            self._due[poll] = changes or self._due.get(poll, False)
