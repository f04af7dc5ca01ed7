"""The half-open slices of time that an `events` query is asked to count."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from rarewatch.display import format_duration, format_time
from rarewatch.errors import RarewatchError
from rarewatch.monitoring.maintenance.schedule import edges_between
from rarewatch.monitoring.storage.archive import Record
from rarewatch.monitoring.windows.periods import period_at
from rarewatch.monitoring.windows.rolling import RESOLUTION
from rarewatch.settings import CALENDAR_WINDOWS, Monitor

_LONGEST_OUTSIDE_WINDOWS = 86400
LONGEST_BLOCK = 300
"""The longest slice that will be read again. A longer one would make its first rows wait too long."""


@dataclass(frozen=True)
class Slice:
    """The time from `start` up to, but not including, `end`, in Unix seconds."""

    start: int
    end: int
    goal: int
    """Where the last slice of this poll ends."""
    age: float = 0.0
    """The seconds from its end until it is read."""
    is_recount: bool = False
    """Its time has been counted before. If it cannot be read, the poll goes on without it."""
    is_correction: bool = False
    """A recount that finds what to leave out for maintenance."""

    @property
    def is_last(self) -> bool:
        return not self.is_recount and self.end >= self.goal


def why_behind(monitor: Monitor, now: float, complete_until: float) -> str | None:
    """Say why polls fail on a source that has its rows only up to this time, if they do."""
    if complete_until >= math.floor(now - monitor.lag) - monitor.every:
        return None
    replayed = format_time(math.floor(complete_until)) if complete_until > 0 else "an unknown time"
    return (
        f"the source is a standby that has replayed only up to {replayed}; counting waits for it, and "
        "loses nothing. If it is always this far behind, raise `lag`"
    )


class Watermark:
    """Plans the slices of each poll. Everything before `at` has been counted exactly once."""

    def __init__(self, monitor: Monitor, saved: Record) -> None:
        self.at: int | None = saved.get("at")
        self._last_traffic: int | None = saved.get("last_traffic")
        self._monitor = monitor
        self._lengths = sorted(window.length for window in monitor.windows if window.length)
        self._calendars = [window.name for window in monitor.windows if window.name in CALENDAR_WINDOWS]
        self._longest = math.inf

    def goal(self, now: float, complete_until: float) -> int:
        """Where a poll's slices end. A standby may not yet have the rows after `complete_until`."""
        return math.floor(min(now, max(complete_until, 0.0)) - self._monitor.lag)

    def slices(self, now: float, complete_until: float) -> Iterator[Slice]:
        """Yields the poll's slices; one of no length if there is nothing new. It stops at one that is not
        counted, so that no slice is ever skipped.
        """
        wanted, until = self.goal(now, math.inf), min(now, complete_until)
        start = self._first_start(wanted, now)
        goal = max(self.goal(now, complete_until), start)
        # If the source is far behind, count what it has. No slice is the last then, so nothing is judged.
        behind = why_behind(self._monitor, now, complete_until)
        is_behind = behind is not None
        while start < goal or not is_behind:
            end = self._end(start, goal, until)
            yield Slice(start, end, max(wanted, goal + 1) if is_behind else goal, age=until - end)
            if self.at != end or (end == goal and not is_behind):
                return
            start = end
        raise RarewatchError(behind)

    def counted(self, time_slice: Slice, had_traffic: bool) -> None:
        self.at = time_slice.end
        if had_traffic:
            self.found_traffic(time_slice.end)
        self._longest *= 1.05

    def found_traffic(self, end: int) -> None:
        self._last_traffic = max(end, self._last_traffic or end)

    def is_one_poll(self, time_slice: Slice) -> bool:
        """A poll that comes a little late still takes one query."""
        return time_slice.end - time_slice.start <= self._monitor.every * 1.5 + 1

    def shorten(self, time_slice: Slice, too_large: bool) -> bool:
        """Ask for less at a time. A slow query is not cut below a poll's worth, since more would not help."""
        length, every = time_slice.end - time_slice.start, self._monitor.every
        if length <= (1 if too_large else 2 * every):
            return False
        self._longest = length / 2
        return True

    def clock_stepped(self, step: float) -> None:
        """After a step forward, read short slices at first.

        If the clock is now wrong, one slice reaches past the true present. It is counted before all its rows
        exist, and is never read again. A short slice loses little.
        """
        if step > self._monitor.every:
            self._longest = self._monitor.every

    def query_changed(self) -> None:
        """If the old query never found anything, let the new one read the history again."""
        if self._last_traffic is None:
            self.at = None

    def save(self) -> Record:
        return {"at": self.at, "last_traffic": self._last_traffic}

    def _first_start(self, goal: int, now: float) -> int:
        # After `lag` is raised, the watermark is past the goal but not past the clock. Polls then only wait.
        if self.at is not None and self.at > now + self._monitor.every:
            # The clock went back. Slices since the last traffic added nothing, so may be read again.
            if self._last_traffic is not None and self._last_traffic > now + self._monitor.every:
                raise RarewatchError(
                    f"events are counted up to {format_time(self._last_traffic)}, "
                    f"{format_duration(self._last_traffic - now)} ahead of this machine's clock; "
                    "counting goes on when the clock gets there. If the clock is wrong, set it"
                )
            self.at = self._last_traffic
        if self.at is not None:
            return self.at
        if self._monitor.backfill is not None:
            return goal - math.floor(self._monitor.backfill)
        edges = [goal - length for length in self._lengths] + [start for start, _ in self._periods(goal)]
        return math.ceil(min(edges, default=goal))

    def _end(self, start: int, goal: int, until: float) -> int:
        """Slices are as fine as the shortest window that holds them needs, and cross no window's edge."""
        every, recount = self._monitor.every, self._monitor.recount
        shortest = next((length for length in self._lengths if length >= goal - start), None)
        size = shortest * RESOLUTION if shortest else _LONGEST_OUTSIDE_WINDOWS
        if start >= until - recount:
            size = min(size, LONGEST_BLOCK)
        size = goal - start if self.is_one_poll(Slice(start, goal, goal)) else max(size, every)
        end = start + max(math.floor(min(size, self._longest)), 1)
        edges = [goal - length for length in self._lengths] + [end for _, end in self._periods(start)]
        if end - start > max(LONGEST_BLOCK, every * 1.5 + 1):
            edges.append(until - recount)
        if any(rule.when == "surge" for rule in self._monitor.rules):
            edges.append(goal - self._monitor.stale_after)
        edges += edges_between(self._monitor.maintenance, start, end)
        return min([end, goal, *(math.ceil(edge) for edge in edges if edge > start)])

    def _periods(self, moment: float) -> list[tuple[float, float]]:
        return [period_at(moment, unit, self._monitor.timezone) for unit in self._calendars]
