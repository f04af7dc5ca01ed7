"""Plans the slices that read recent time again, to find the readings that arrived later than `lag`.

One late reading needs none of this, because the next reading includes its counts. But a collector that is
always late would never be seen. Reading a row twice does no harm, so nothing need be stored about the rows.
"""

import math
from collections.abc import Iterator

import numpy as np

from rarewatch.display import format_duration
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.series.counts import Floats
from rarewatch.monitoring.storage.archive import Record
from rarewatch.settings import Monitor

_LONGEST_SLICE = 900.0
_JITTER = 1.25
"""A reading is looked for once this many usual intervals have passed without it."""
_FINDS_FOR_ADVICE = 3


class LookBack:
    """Looks for an overdue reading each time that its delay has doubled, and for any once in `recount`."""

    def __init__(self, monitor: Monitor, saved: Record) -> None:
        self._monitor = monitor
        self._planned_at: float | None = saved.get("planned_at")
        self._looked_at_all: float = saved.get("looked_at_all", 0.0)
        self._next: int | None = saved.get("next")
        """Where the next slice starts, while a look is under way."""
        self._longest = _LONGEST_SLICE
        self._failed = False
        self._finds: list[tuple[float, float]] = []
        """When late readings were lately found, and how old the newest of them was."""
        self.advice: str | None = None

    def slices(self, counted_to: int, not_before: float, last: Floats, usual: Floats) -> Iterator[Slice]:
        """`last` is the time of each awaited counter's last row, and `usual` its interval."""
        self._plan(counted_to, last, last + _JITTER * usual)
        earliest = math.ceil(max(not_before, counted_to - self._monitor.recount))
        while self._next is not None and not self._failed:
            start = self._next = max(self._next, earliest)
            if start >= counted_to:
                self._next = None
                return
            yield Slice(start, min(start + math.ceil(self._longest), counted_to), counted_to, is_recount=True)
            if self._next == start:
                return

    def counted(self, time_slice: Slice) -> None:
        if time_slice.is_recount:
            self._next = time_slice.end if time_slice.end < time_slice.goal else None
            self._longest = min(1.05 * self._longest, _LONGEST_SLICE)
        else:
            self._failed = False
            if time_slice.age >= self._monitor.recount:
                # It was read so late that it needs no second look.
                self._planned_at = self._looked_at_all = time_slice.end

    def postpone(self, time_slice: Slice, too_heavy: bool) -> None:
        """Go on with the look at the next poll, once a new slice has been read."""
        self._failed = True
        if too_heavy:
            self._longest = max((time_slice.end - time_slice.start) / 2, 1.0)

    def found(self, now: float, newest: float | None) -> None:
        """`newest` is the latest time among the late readings of one slice, if it had any."""
        self._finds = [find for find in self._finds if now - find[0] < self._monitor.recount]
        if newest is not None:
            same_look = self._finds and now - self._finds[-1][0] < self._monitor.every / 2
            self._finds[len(self._finds) - bool(same_look) :] = [(now, now - newest)]
        if len(self._finds) < _FINDS_FOR_ADVICE:
            self.advice = None
        elif self.advice is None:
            lag = 60 * math.ceil(min(age for _, age in self._finds) / 60) + 60
            self.advice = (
                f"Readings keep arriving later than `lag: {format_duration(self._monitor.lag)}`. They are "
                "counted when they are found, but they do not feed `surge`, and their series can go stale "
                f"meanwhile. Try `lag: {format_duration(lag)}`."
            )

    def save(self) -> Record:
        return {"planned_at": self._planned_at, "looked_at_all": self._looked_at_all, "next": self._next}

    def _plan(self, counted_to: int, last: Floats, due: Floats) -> None:
        before, self._planned_at = self._planned_at, counted_to
        if before is None:
            before = self._looked_at_all = counted_to - 1
        starts = last[self._doublings(counted_to - due) > self._doublings(before - due)]
        start = starts.min(where=starts >= counted_to - self._monitor.recount, initial=math.inf)
        if not 0 <= counted_to - self._looked_at_all < self._monitor.recount:
            start, self._looked_at_all = counted_to - self._monitor.recount, counted_to
        if start < (math.inf if self._next is None else self._next):
            self._next = math.floor(start)

    def _doublings(self, delay: Floats) -> Floats:
        return np.where(delay > 0, np.floor(np.log2(np.fmax(delay / self._monitor.every, 0.5))), -2.0)
