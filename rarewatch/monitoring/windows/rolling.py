"""Rolling windows: a sum in memory, and the buckets that it is made of in the archive.

An increase lies inside the window for as long as its first reading does. So increases are grouped
by when they began, and each bucket is subtracted when its start passes the window's edge. This
is also right for a series with gaps of its own.
"""

import math
from bisect import bisect_right, insort
from collections.abc import Iterator

import numpy as np

from rarewatch.monitoring.series.counts import Floats, Indexes, add_at
from rarewatch.monitoring.series.table import SeriesTable, require
from rarewatch.monitoring.storage.archive import Archive, Record
from rarewatch.monitoring.windows.base import Bucket, WindowCounts
from rarewatch.monitoring.windows.increases import Increases

RESOLUTION = 0.02
"""The share of its length by which a window may be short."""


class RollingCounts(WindowCounts):
    """A window of fixed length. Its newest bucket is open and in memory, and the others are stored."""

    def __init__(
        self,
        name: str,
        length: float,
        table: SeriesTable,
        archive: Archive,
        saved: Record,
        follows_clock: bool,
    ) -> None:
        super().__init__(name, table, saved, follows_clock)
        self._length = length
        self._width = length * RESOLUTION
        self._archive = archive
        self._open_start: float | None = saved.get("open_start")
        self._closed: list[tuple[float, int]] = [(start, part) for start, part in saved.get("closed", ())]
        self._next_part: int = saved.get("next_part", 0)
        table.declare(self.prefix + "open_failures", 0)
        table.declare(self.prefix + "open_trials", 0)

    def add(self, increases: Increases) -> Indexes:
        inside = increases.only(increases.start >= self.edge(increases.end))
        busy = inside.only(inside.trials != 0)
        if busy.rows.size:
            self._count(busy.rows, busy.failures, busy.trials)
            self._add_to_buckets(busy)
        return inside.rows

    def load_bucket_at(self, start: float) -> Bucket | None:
        place = self._closed_at(start)
        return None if place is None else self._load(*self._closed[place])

    def add_late(self, late: Increases, now: float, bucket: Bucket | None) -> None:
        """Late rows join the bucket of the rows that were on time, so that all leave the window together."""
        start = float(late.start[0])
        if self._open_start is not None and 0 <= start - self._open_start <= self._width:
            self._count(late.rows, late.failures, late.trials, "open_")
        elif bucket is not None and (place := self._closed_at(start)) is not None:
            self._archive.delete(self.prefix + "bucket", self._closed.pop(place)[1])
            self._store(_merged(bucket, late))
        elif start - self._width >= self.edge(now):
            self._store(Bucket(start, late.rows, late.failures, late.trials))
        else:
            return  # Their bucket has left the window, or would have.
        self._count(late.rows, late.failures, late.trials)

    def expire(self, now: float) -> None:
        edge = self.edge(now)
        if self._open_start is not None and self._open_start < edge:
            self._close()
        while self._closed and self._closed[0][0] < edge:
            bucket = self._load(*self._closed[0])
            self._count(bucket.rows, -bucket.failures, -bucket.trials)
            self._archive.delete(self.prefix + "bucket", self._closed.pop(0)[1])

    def start_watching(self, rows: Indexes, silence: Floats, now: float) -> None:
        """After a silence that was longer than the window, the series begins to fill it anew."""
        self._table.assign(self.prefix + "since", rows[~(silence <= self._length)], now)

    def edge(self, now: float) -> float:
        return now - self._length

    def shift_times(self, step: float) -> None:
        self._closed = [(start + step, part) for start, part in self._closed]
        if self._open_start is not None:
            self._open_start += step

    def bucket_starts(self) -> list[float]:
        return [start for start, _ in self._closed] + ([] if self._open_start is None else [self._open_start])

    def buckets(self, edge: float) -> Iterator[Bucket]:
        self._close()
        return (self._load(start, part) for start, part in self._closed if start >= edge)

    def save(self) -> Record:
        return {
            "length": self._length,
            "open_start": self._open_start,
            "closed": list(self._closed),
            "next_part": self._next_part,
        }

    def delete(self) -> None:
        super().delete()
        for _, part in self._closed:
            self._archive.delete(self.prefix + "bucket", part)

    def _copy_bucket(self, bucket: Bucket) -> None:
        self._count(bucket.rows, bucket.failures, bucket.trials)
        self._store(bucket)

    def _add_to_buckets(self, increases: Increases) -> None:
        if self._open_start is not None and increases.end - self._open_start > self._width:
            self._close()
        if self._open_start is None:
            self._open_start = float(increases.start.max())
        is_late = increases.start < self._open_start
        timely = increases.only(~is_late)
        self._count(timely.rows, timely.failures, timely.trials, "open_")

        late = increases.only(is_late)
        slots = late.start // self._width
        for slot in np.unique(slots):
            group = late.only(slots == slot)
            self._store(Bucket(float(group.start.min()), group.rows, group.failures, group.trials))

    def _closed_at(self, start: float) -> int | None:
        """The place in `_closed` of the bucket that holds the increases which began at `start`."""
        place = bisect_right(self._closed, (start, math.inf)) - 1
        return place if place >= 0 and start - self._closed[place][0] <= self._width else None

    def _close(self) -> None:
        if self._open_start is None:
            return
        failures, trials = (
            self._table[self.prefix + "open_failures"],
            self._table[self.prefix + "open_trials"],
        )
        rows = np.flatnonzero((trials != 0) | (failures != 0))
        self._store(Bucket(self._open_start, rows, failures[rows], trials[rows]))
        self._table.reset(self.prefix + "open_failures")
        self._table.reset(self.prefix + "open_trials")
        self._open_start = None

    def _store(self, bucket: Bucket) -> None:
        record = {"id": self._table["id"][bucket.rows], "failures": bucket.failures, "trials": bucket.trials}
        self._archive.put(self.prefix + "bucket", record, self._next_part)
        insort(self._closed, (bucket.start, self._next_part))
        self._next_part += 1

    def _load(self, start: float, part: int) -> Bucket:
        record = require(self._archive, self.prefix + "bucket", part)
        rows, known = self._table.rows_of(record["id"])
        return Bucket(start, rows, record["failures"][known], record["trials"][known])


def _merged(bucket: Bucket, more: Increases) -> Bucket:
    rows = np.union1d(bucket.rows, more.rows)
    old, new, zeros = (
        np.searchsorted(rows, bucket.rows),
        np.searchsorted(rows, more.rows),
        np.zeros_like(rows),
    )
    failures = add_at(add_at(zeros, old, bucket.failures), new, more.failures)
    return Bucket(bucket.start, rows, failures, add_at(add_at(zeros, old, bucket.trials), new, more.trials))
