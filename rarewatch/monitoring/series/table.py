"""The series of one monitor: their labels, their ids, and a row for each in every column."""

from collections.abc import Sequence
from itertools import chain, repeat

import numpy as np

from rarewatch.errors import RarewatchError
from rarewatch.monitoring.readings import Key
from rarewatch.monitoring.series.columns import Column, Columns
from rarewatch.monitoring.series.counts import NO_ROWS, Indexes, Mask, count, least, rows_where
from rarewatch.monitoring.storage.archive import Archive, Record

NOT_FOUND = -1
_RUN = 512

PAGE = 2048
"""Labels and trends are stored by `id // PAGE`, so that reading or changing one series is cheap."""


class HistoryError(RarewatchError):
    """A record that the head lists is not in the archive."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"the stored history lacks its record {name!r}; restore the state from a backup, "
            "or rename the monitor to start it afresh"
        )


class SeriesTable(Columns):
    """Columns with a row for each series, in the order of their ids.

    Row numbers change when series are forgotten. Ids never change and are never used again, so stored history
    refers to series by id.
    """

    def __init__(
        self,
        labels: Sequence[str],
        archive: Archive,
        columns: dict[str, Column],
        next_id: int,
        labels_record: str = "labels",
    ) -> None:
        super().__init__(len(columns.get("id", ())), columns)
        self.declare("id", 0)
        self["id"] = self["id"].copy()  # It is saved even while the table is empty.
        self.labels = tuple(labels)
        self.next_id = next_id
        self._archive = archive
        self._labels_record = labels_record
        self.keys = self._load_keys()
        self._index()

    def __contains__(self, key: object) -> bool:
        return key in self._rows

    def find(self, keys: Sequence[Key]) -> Indexes:
        """The row of each key, or NOT_FOUND."""
        if keys == self.keys:
            return self.all_rows
        # With a few series added or missing, most runs of keys are still as in the table.
        runs = [self._find_run(keys[start : start + _RUN]) for start in range(0, len(keys), _RUN)]
        return np.concatenate([NO_ROWS, *runs])

    def find_or_add(self, keys: Sequence[Key]) -> Indexes:
        """The row of each key. Keys may repeat."""
        rows = self.find(keys)
        if rows.size and least(rows) == NOT_FOUND:
            unknown = rows_where(rows == NOT_FOUND)
            new = [keys[at] for at in unknown.tolist()]
            self.add(list(dict.fromkeys(new)))
            rows[unknown] = self.find(new)
        return rows

    def add(self, keys: Sequence[Key]) -> Indexes:
        """The rows given to these new, distinct keys."""
        rows = np.arange(self.size, self.size + len(keys))
        ids = np.arange(self.next_id, self.next_id + len(keys))
        self.grow(len(keys))
        self.assign("id", rows, ids)
        self.next_id += len(keys)
        self.keys = [*self.keys, *keys]
        self._rows.update(zip(keys, rows.tolist(), strict=True))
        self._store_keys(ids)
        return rows

    def forget(self, forgotten: Mask) -> None:
        ids = self["id"][forgotten]
        self.keys = self.keys_at(np.flatnonzero(~forgotten))
        self.keep(~forgotten)
        self._index()
        self._store_keys(ids)

    def keys_at(self, rows: Indexes) -> list[Key]:
        return list(map(self.keys.__getitem__, rows.tolist()))

    def rows_of(self, ids: Indexes) -> tuple[Indexes, Mask]:
        """The rows of those ids that are not forgotten, and which ids those are."""
        own = self["id"]
        if len(ids) == self.size and not count(ids != own):
            return self.all_rows, ids == own
        rows = own.searchsorted(ids)
        known = own.take(rows, mode="clip") == ids if self.size else rows < 0
        return rows[known], known

    def stored_keys(self, record: Record) -> list[Key]:
        """The keys in a record of `names` and `values`. An edit may have changed the order of the labels."""
        if tuple(record["names"]) == self.labels:
            return list(map(tuple, record["values"]))
        order = [record["names"].index(name) for name in self.labels]
        return [tuple(values[at] for at in order) for values in record["values"]]

    def _find_run(self, keys: Sequence[Key]) -> Indexes:
        first = self._rows.get(keys[0], 0)
        if keys == self.keys[first : first + len(keys)]:
            return np.arange(first, first + len(keys))
        return np.fromiter(map(self._rows.get, keys, repeat(NOT_FOUND)), np.int64, len(keys))

    def _index(self) -> None:
        self._rows = dict(zip(self.keys, range(self.size), strict=True))

    def _store_keys(self, changed_ids: Indexes) -> None:
        rows = page_slices(self["id"])
        for page in page_slices(changed_ids):
            if page in rows:
                record = {"names": self.labels, "values": self.keys[rows[page]]}
                self._archive.put(self._labels_record, record, page)
            else:
                self._archive.delete(self._labels_record, page)

    def _load_keys(self) -> list[Key]:
        records = (require(self._archive, self._labels_record, page) for page in page_slices(self["id"]))
        return list(chain.from_iterable(map(self.stored_keys, records)))


def page_slices(ids: Indexes) -> dict[int, slice]:
    """The pages of these ids, which are in rising order, and where the ids of each page are."""
    pages, start = {}, 0
    while start < len(ids):
        page = ids.item(start) // PAGE
        end = int(ids.searchsorted((page + 1) * PAGE))
        pages[page], start = slice(start, end), end
    return pages


def require(archive: Archive, name: str, part: int = 0) -> Record:
    record = archive.get(name, part)
    if record is None:
        raise HistoryError(name)
    return record
