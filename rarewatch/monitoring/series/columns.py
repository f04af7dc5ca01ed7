"""Named arrays of one length, which grow, shrink and are saved together."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarewatch.monitoring.series.counts import Counts, Indexes, Mask, replace_at

Column = NDArray[Any]


class Columns:
    """A table of named NumPy arrays.

    An array is replaced and never changed, so snapshots and records can share it without a copy.
    """

    def __init__(self, size: int, saved: Mapping[str, Column]) -> None:
        self.size = size
        self.arrays = dict(saved)
        self._blanks: dict[str, Column] = {}
        self._clock_times: set[str] = set()
        self._unshared: dict[str, Column] | None = None

    def declare(self, name: str, blank: Any, follows_clock: bool = False) -> None:
        """Keep the saved column of this name, or start one. `blank` is the value of a new row."""
        self._blanks[name] = np.asarray(blank)
        if follows_clock:
            self._clock_times.add(name)
        if name not in self.arrays:
            self.reset(name)

    def declare_time(self, name: str, follows_clock: bool = True) -> None:
        """Declare a column of Unix seconds, NaN until set. `shift_times` moves those on our clock."""
        self.declare(name, np.nan, follows_clock)

    def __getitem__(self, name: str) -> Column:
        return self.arrays[name]

    def __setitem__(self, name: str, column: Column) -> None:
        self.arrays[name] = column

    def assign(self, name: str, where: Indexes | Mask, values: Any) -> None:
        if where.any() if where.dtype == bool else where.size:
            if self._unshared is None or self._unshared.get(name) is not self.arrays[name]:
                self.arrays[name] = self.arrays[name].copy()
            if self._unshared is not None:
                self._unshared[name] = self.arrays[name]
            self.arrays[name][where] = values

    def assign_counts(self, name: str, where: Indexes, values: Counts) -> None:
        """Like `assign`, for a column of `Counts`, which may have to change its type."""
        if values.dtype == self.arrays[name].dtype == np.int64:
            self.assign(name, where, values)
        else:
            self.arrays[name] = replace_at(self.arrays[name], where, values)

    @contextmanager
    def copying_once(self) -> Iterator[None]:
        """Let `assign` copy each column only the first time. Meanwhile, nothing may keep a whole column."""
        self._unshared = {}
        try:
            yield
        finally:
            self._unshared = None

    def mask(self, rows: Indexes) -> Mask:
        mask = np.zeros(self.size, dtype=bool)
        mask[rows] = True
        return mask

    def reset(self, name: str) -> None:
        self.arrays[name] = self._blank_rows(name, self.size)

    def drop(self, prefix: str) -> None:
        self.arrays = {name: column for name, column in self.arrays.items() if not name.startswith(prefix)}

    def grow(self, more: int) -> None:
        self.arrays = {
            name: np.concatenate([column, self._blank_rows(name, more)])
            for name, column in self.arrays.items()
        }
        self.size += more

    def keep(self, kept: Mask) -> None:
        self.arrays = {name: column[kept] for name, column in self.arrays.items()}
        self.size = int(kept.sum())

    def shift_times(self, step: float) -> None:
        for name in self._clock_times & self.arrays.keys():
            self.arrays[name] = self.arrays[name] + step

    def _blank_rows(self, name: str, size: int) -> Column:
        blank = self._blanks[name]
        return np.full((size, *blank.shape), blank)
