"""Chooses which polls a replay makes, so that a long silence costs only a few.

Without rows, only time changes anything, and the tracker knows when. A test holds the outcome to that of
making every poll.
"""

from rarewatch.monitoring.deadlines import ROUNDING
from rarewatch.monitoring.tracker import Tracker
from rarewatch.monitoring.windows.periods import period_at
from rarewatch.replay.poll_grid import PollGrid
from rarewatch.settings import CALENDAR_WINDOWS


class PollPlanner:
    """Skips the polls that have no rows and meet no deadline."""

    def __init__(self, grid: PollGrid) -> None:
        self._grid = grid
        self._calendars = [window.name for window in grid.monitor.windows if window.name in CALENDAR_WINDOWS]

    def next_poll(self, poll: int, tracker: Tracker, had_news: bool, next_with_rows: int) -> int:
        """The poll to make after `poll`. `had_news` says that it had rows, or alerts that changed."""
        if had_news or next_with_rows == poll + 1:
            # The tracker's deadlines assume that polls go like the last one, so it must see an empty one.
            return poll + 1
        grid = self._grid
        deadline = min(tracker.next_deadline() - grid.monitor.delay, grid.edge(next_with_rows))
        wanted = [grid.reaching(deadline - ROUNDING)]
        if grid.monitor.reads_slices:
            # Skipped polls are counted as one long slice, which must hold no rows and cross no period's end.
            wanted.append(next_with_rows - 1)
            wanted += [self._period_end(unit, poll, tracker, next_with_rows) - 1 for unit in self._calendars]
        return max(poll + 1, min(wanted))

    def _period_end(self, unit: str, poll: int, tracker: Tracker, next_with_rows: int) -> int:
        """The next poll that ends a period. Those without series, or silent in events, can be skipped."""
        grid, zone = self._grid, self._grid.monitor.timezone
        end = period_at(grid.edge(poll), unit, zone)[1]
        snapshot = tracker.snapshot
        window = snapshot.window(unit)
        if window.period and window.period[1] <= grid.edge(poll):
            # A period of readings is closed by the first slice after its end.
            return poll + 1
        is_silent = snapshot.health.silent_for and not grid.monitor.has_history and not window.trials.any()
        if not snapshot.keys or is_silent:
            end = max(end, period_at(grid.edge(next_with_rows - 1), unit, zone)[0])
        return grid.reaching(end)
