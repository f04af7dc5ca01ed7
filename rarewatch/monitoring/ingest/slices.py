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
    start: int
    end: int
    goal: int
    """Where the last slice of this poll ends."""


class Watermark:
    """Everything before `at` has been counted, once."""

    def __init__(self, monitor: Monitor, saved: Record) -> None:
        self.at: int | None = saved.get("at")
        self._last_traffic: int | None = saved.get("last_traffic")
        self._monitor = monitor
        self._lengths = sorted(window.length for window in monitor.windows if window.length)
        self._calendars = [window.name for window in monitor.windows if window.name in CALENDAR_WINDOWS]
        self._longest = math.inf

    def slices(self, now: float) -> Iterator[Slice]:
        """At least one, though it may be empty. Each must be counted before the next is asked for."""
        goal = math.floor(now - self._monitor.lag)
        start = self._first_start(goal)
        goal = max(goal, start)
        while True:
            end = self._end(start, goal)
            yield Slice(start, end, goal)
            if end == goal:
                return
            start = end

    def counted(self, piece: Slice, had_traffic: bool) -> None:
        self.at = piece.end
        self._last_traffic = piece.end if had_traffic else self._last_traffic
        self._longest *= 1.05

    def timed_out(self, piece: Slice) -> None:
        """Ask for less at a time, or a backfill too heavy for the timeout would never move."""
        if piece.end - piece.start > 2 * self._monitor.every:
            self._longest = (piece.end - piece.start) / 2

    def clock_stepped(self, step: float) -> None:
        """If the clock is now ahead, the slice with the true present is counted though its rest is still
        to come, and can never be read again. So start with short ones."""
        if step > self._monitor.every:
            self._longest = self._monitor.every

    def query_changed(self) -> None:
        """A first query that never found anything should not cost its successor the backfill."""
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
        holder = next((length for length in self._lengths if length >= goal - start), None)
        size = min(holder * RESOLUTION if holder else _LONGEST_OUTSIDE_WINDOWS, self._longest)
        # A poll that comes a little late still takes one query.
        end = goal if goal - start <= every * 1.5 + 1 else start + math.floor(max(size, every))
        edges = [goal - length for length in self._lengths] + [end for _, end in self._periods(start)]
        if any(rule.when == "surge" for rule in self._monitor.rules):
            edges.append(goal - self._monitor.stale_after)
        return min([end, goal, *(math.ceil(edge) for edge in edges if edge > start)])

    def _periods(self, moment: float) -> list[tuple[float, float]]:
        return [period_at(moment, unit, self._monitor.timezone) for unit in self._calendars]
