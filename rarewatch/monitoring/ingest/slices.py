"""The half-open slices of time that an `events` query is asked to count."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from rarewatch.display import format_duration, format_time
from rarewatch.errors import RarewatchError
from rarewatch.monitoring.storage.archive import Record
from rarewatch.monitoring.windows.periods import period_at
from rarewatch.monitoring.windows.rolling import RESOLUTION
from rarewatch.settings import CALENDAR_WINDOWS, Monitor

_LONGEST_OUTSIDE_WINDOWS = 86400


@dataclass(frozen=True)
class Slice:
    """The time from `start` up to, but not including, `end`, in Unix seconds."""

    start: int
    end: int
    goal: int
    """Where the last slice of this poll ends."""


class Watermark:
    """Plans the slices of each poll. Everything before `at` has been counted exactly once."""

    def __init__(self, monitor: Monitor, saved: Record) -> None:
        self.at: int | None = saved.get("at")
        self._last_traffic: int | None = saved.get("last_traffic")
        self._monitor = monitor
        self._lengths = sorted(window.length for window in monitor.windows if window.length)
        self._calendars = [window.name for window in monitor.windows if window.name in CALENDAR_WINDOWS]
        self._longest = math.inf

    def slices(self, now: float) -> Iterator[Slice]:
        """Yields at least one slice, maybe of no length. Count each before asking for the next."""
        goal = math.floor(now - self._monitor.lag)
        start = self._first_start(goal)
        goal = max(goal, start)
        while True:
            end = self._end(start, goal)
            yield Slice(start, end, goal)
            if end == goal:
                return
            start = end

    def counted(self, time_slice: Slice, had_traffic: bool) -> None:
        self.at = time_slice.end
        self._last_traffic = time_slice.end if had_traffic else self._last_traffic
        self._longest *= 1.05

    def timed_out(self, time_slice: Slice) -> None:
        """Ask for less at a time, or a backfill too heavy for the timeout would never move."""
        if time_slice.end - time_slice.start > 2 * self._monitor.every:
            self._longest = (time_slice.end - time_slice.start) / 2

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

    def _first_start(self, goal: int) -> int:
        if self.at is not None and self.at > goal + self._monitor.every:
            # The clock went back. Slices since the last traffic added nothing, so may be read again.
            if self._last_traffic is not None and self._last_traffic > goal + self._monitor.every:
                raise RarewatchError(
                    f"events are counted up to {format_time(self._last_traffic)}, "
                    f"{format_duration(self._last_traffic - goal)} ahead of this machine's clock less `lag`; "
                    "counting goes on when the clock gets there. If the clock is wrong, set it"
                )
            self.at = self._last_traffic
        if self.at is not None:
            return self.at
        if self._monitor.backfill is not None:
            return goal - math.floor(self._monitor.backfill)
        edges = [goal - length for length in self._lengths] + [start for start, _ in self._periods(goal)]
        return math.ceil(min(edges, default=goal))

    def _end(self, start: int, goal: int) -> int:
        """Slices are as fine as the shortest window that holds them needs, and cross no window's edge."""
        every = self._monitor.every
        shortest = next((length for length in self._lengths if length >= goal - start), None)
        size = min(shortest * RESOLUTION if shortest else _LONGEST_OUTSIDE_WINDOWS, self._longest)
        # A poll that comes a little late still takes one query.
        end = goal if goal - start <= every * 1.5 + 1 else start + math.floor(max(size, every))
        edges = [goal - length for length in self._lengths] + [end for _, end in self._periods(start)]
        if any(rule.when == "surge" for rule in self._monitor.rules):
            edges.append(goal - self._monitor.stale_after)
        return min([end, goal, *(math.ceil(edge) for edge in edges if edge > start)])

    def _periods(self, moment: float) -> list[tuple[float, float]]:
        return [period_at(moment, unit, self._monitor.timezone) for unit in self._calendars]
