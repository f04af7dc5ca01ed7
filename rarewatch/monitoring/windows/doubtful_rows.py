"""Rejected rows that may have held failures, as columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarewatch.monitoring.series.counts import Counts, Floats, Indexes, Mask, greatest_by, least_by, sum_by
from rarewatch.monitoring.windows.rolling import RESOLUTION


@dataclass(frozen=True, eq=False)
class DoubtfulRows:
    """Each entry is the most failures that the series `id` may lack from `start` to `end`."""

    id: Indexes
    start: Floats
    end: Floats
    failures: Counts
    excluded: Mask
    """Whether maintenance leaves all of that time out."""

    def __len__(self) -> int:
        return len(self.id)

    def __add__(self, other: "DoubtfulRows") -> "DoubtfulRows":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return DoubtfulRows(*map(np.concatenate, pairs))

    def only(self, chosen: Mask) -> "DoubtfulRows":
        return DoubtfulRows(*(column[chosen] for column in vars(self).values()))

    def counting(self, start: float, end: float = np.inf) -> "DoubtfulRows":
        """The entries that touch this time, and are not excluded."""
        return self.only((self.end > start) & (self.start < end) & ~self.excluded)

    def by_series(self, ids: Indexes) -> Floats:
        """The failures of each series. `ids` are in rising order, and include those of all entries."""
        return np.bincount(np.searchsorted(ids, self.id), self.failures.astype(float), len(ids)).astype(float)

    def joined(self, edges: Sequence[float], now: float | None = None) -> "DoubtfulRows":
        """Join each series' entries, but never across an edge.

        A joined entry stays in a window until the last of its parts would have left. With `now`, only those
        are joined that end within 2% of their age of each other.
        """
        sides = np.searchsorted(edges, self.start, side="right"), np.searchsorted(edges, self.end)
        cells = np.array([self.id, self.excluded, *sides], dtype=float)
        if now is not None:
            # With powers of two, joining again and again cannot carry an entry forward in time.
            width = 2.0 ** np.floor(np.log2(np.maximum((now - self.end) * RESOLUTION, 1.0)))
            cells = np.vstack([cells, np.ceil(self.end / width) * width])
        order = np.lexsort(cells)
        is_first = np.diff(cells[:, order], prepend=np.nan).any(axis=0)
        first, group = order[is_first], np.cumsum(is_first) - 1
        size = len(first)
        start, end = least_by(group, self.start[order], size), greatest_by(group, self.end[order], size)
        failures = sum_by(group, self.failures[order], size)
        return DoubtfulRows(self.id[first], start, end, failures, self.excluded[first])


NO_DOUBTS = DoubtfulRows(*(np.zeros(0, dtype) for dtype in (np.int64, float, float, np.int64, bool)))
