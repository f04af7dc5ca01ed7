"""Finds series whose labels differ only in letter case.

A database that ignores case may return either spelling for one group, and so split a series in two.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from rarewatch.display import format_labels
from rarewatch.monitoring.readings import Key
from rarewatch.monitoring.series.counts import Indexes, Mask
from rarewatch.monitoring.series.table import SeriesTable

_SHOWN = 3


def case_warnings(labels: Sequence[str], keys: Sequence[Key]) -> list[str]:
    """Warn of the first few pairs among these distinct keys that differ only in case, with the cure."""
    return [_warning(labels, keys[one], keys[other]) for one, other in _equal_pairs(_folded_hashes(keys))]


class CaseVariants:
    """Looks for such pairs in a table, and hashes each series' labels only once."""

    def __init__(self, table: SeriesTable) -> None:
        self._table = table
        self._has_pairs = False
        self._ids: Indexes = np.zeros(0, dtype=np.int64)
        self._hashes: Indexes = np.zeros(0, dtype=np.int64)

    def warnings(self, present: Mask) -> Iterator[str]:
        table = self._table
        if table["id"] is not self._ids:
            kept = self._hashes[table.rows_of(self._ids)[1]]
            self._ids, self._hashes = table["id"], np.append(kept, _folded_hashes(table.keys[len(kept) :]))
            self._has_pairs = bool(_equal_pairs(self._hashes))
        if self._has_pairs:
            rows = np.flatnonzero(present)
            for one, other in _equal_pairs(self._hashes[rows]):
                yield _warning(table.labels, table.keys[rows[one]], table.keys[rows[other]])


def _folded_hashes(keys: Sequence[Key]) -> Indexes:
    return np.fromiter((hash("\0".join(key).casefold()) for key in keys), np.int64, len(keys))


def _equal_pairs(hashes: Indexes) -> list[list[int]]:
    ordered = np.sort(hashes)
    repeated = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
    first_places = np.flatnonzero(np.isin(hashes, repeated))
    chosen = list(dict.fromkeys(hashes[first_places].tolist()))[:_SHOWN]
    return [np.flatnonzero(hashes == value)[:2].tolist() for value in chosen]


def _warning(labels: Sequence[str], one: Key, other: Key) -> str:
    names = (format_labels(dict(zip(labels, key, strict=True))) for key in (one, other))
    label = next(label for label, a, b in zip(labels, one, other, strict=True) if a != b)
    return (
        f"The series {' and '.join(names)} differ only in letter case, and are counted apart. If they are "
        f"one, select `LOWER({label}) AS {label}` and group by that."
    )
