"""Gathers the rows of a monitor's query, and chooses the series to keep when there are too many."""

from array import array
from collections.abc import Container, Mapping, Sequence
from itertools import chain, compress

import numpy as np

from rarewatch.monitoring.readings import Key
from rarewatch.settings import Monitor
from rarewatch.sources.errors import ResultTooLarge, SourceError
from rarewatch.sources.rows.collector import RowCollector, StopReading
from rarewatch.sources.rows.labels import label_column
from rarewatch.sources.rows.layout import find_columns
from rarewatch.sources.rows.precision import CoarseType
from rarewatch.sources.rows.text_size import Row
from rarewatch.sources.rows.to_readings import too_many_series

MOST_ROWS_LEFT_OUT = 5_000_000
"""Each costs 8 bytes here. Spark holds them all in its driver, and a result may be endless."""
_MOST_REPEATED_ROWS = 250_000
_LEAST_READINGS = 250_000
_BLOCK = 1024


class SeriesCollector(RowCollector):
    """Holds up to `max_series` rows. With `keep` it reads on from there, and leaves unknown series out.

    It then holds all the series in `keep`, and up to `max_series` others, those with failures first. A series
    is kept with all of its rows or with none, because a part of them would give a wrong rate.
    """

    def __init__(self, monitor: Monitor, keep: Container[Key] | None) -> None:
        super().__init__(monitor.max_series, str(too_many_series(monitor.max_series)), "max_series")
        self._monitor = monitor
        self._keep = keep
        if keep is not None:
            self.row_limit += MOST_ROWS_LEFT_OUT
            self._too_many_rows = str(too_many_series(self.row_limit))

    def begin(self, names: list[str], coarse_types: Mapping[int, CoarseType]) -> None:
        super().begin(names, coarse_types)
        self._choice: _SeriesChoice | None = None

    def finish(self) -> int:
        """Put the chosen rows in `rows`, and return how many series were left out."""
        if self._choice is None:
            return 0
        self.rows, left_out = self._choice.result()
        self._choice = None
        return left_out

    def _hold(self, batch: Sequence[Row], size: int) -> int:
        if self._choice is not None:
            return self._choose(self._choice, batch)
        self.rows += batch
        if self._keep is None or len(self.rows) <= self._monitor.max_series:
            return size
        try:
            self._choice = _SeriesChoice(self._monitor, self.names, self._keep)
        except SourceError as error:
            raise self._stop(error) from None
        rows, self.rows = self.rows, []
        return self._choose(self._choice, rows) - self._bytes_held

    def _stop(self, reason: SourceError) -> StopReading:
        self._choice = None
        return super()._stop(reason)

    def _choose(self, choice: "_SeriesChoice", rows: Sequence[Row]) -> int:
        change = 0
        for start in range(0, len(rows), _BLOCK):
            taken, given_up = choice.offer(rows[start : start + _BLOCK])
            change += self._meter.measure(taken) - self._meter.measure(given_up)
        if len(choice.repeated) > max(_MOST_REPEATED_ROWS, self._monitor.max_series):
            raise self._stop(ResultTooLarge(str(too_many_series(len(choice.repeated) - 1))))
        return change


class ReadingCollector(RowCollector):
    """Holds the rows of a counter's query. With `time`, a counter may have many, so more rows are allowed."""

    def __init__(self, monitor: Monitor) -> None:
        super().__init__(monitor.max_series, "", "max_series")
        self._monitor = monitor
        self._allow_readings()

    def begin(self, names: list[str], coarse_types: Mapping[int, CoarseType]) -> None:
        super().begin(names, coarse_types)
        if "time" in (name.strip().lower() for name in names):
            self._allow_readings()
        else:
            self.row_limit = self._monitor.max_series
            self._too_many_rows = str(too_many_series(self.row_limit))

    def finish(self) -> int:
        return 0

    def _allow_readings(self) -> None:
        # A slice can be split, so it need not be as large as a whole result may be.
        self.row_limit = max(
            self._monitor.max_series * (2 if self._monitor.has_history else 4), _LEAST_READINGS
        )
        cure = "select fewer counters" if self._monitor.has_history else "read them from :start to :end"
        self._too_many_rows = (
            f"the result has more than {self.row_limit:,} readings; {cure}, or raise `max_series`"
        )


class _SeriesChoice:
    """The series that are kept so far, and the hashes of those that are not."""

    def __init__(self, monitor: Monitor, names: Sequence[str], keep: Container[Key]) -> None:
        positions = find_columns(monitor, names)
        self._labels = [positions[name] for name in monitor.labels]
        self._failures = positions["failures"]
        self._keep = keep
        self._room = monitor.max_series
        self._first_rows: dict[Key, Row] = {}
        self._without_failures: list[Key] = []
        """The unknown series that can give up their place."""
        self._left_out = array("q")
        self.repeated: list[tuple[Key, Row]] = []
        """The further rows of series that have more than one."""

    def offer(self, rows: Sequence[Row]) -> tuple[list[Row], list[Row]]:
        """Return the rows that are now held, and those that gave up their place to them."""
        labels = [label_column([row[position] for row in rows]) for position in self._labels]
        keys: list[Key] = list(zip(*labels, strict=True)) if labels else [()] * len(rows)
        taken, given_up = [], []
        for key, row in zip(keys, rows, strict=True):
            if key in self._first_rows:
                self.repeated.append((key, row))
            elif key in self._keep:
                self._first_rows[key] = row
            elif self._room:
                self._room -= 1
                self._first_rows[key] = row
                if not self._has_failures(row):
                    self._without_failures.append(key)
            elif self._without_failures and self._has_failures(row):
                evicted = self._without_failures.pop()
                given_up.append(self._first_rows.pop(evicted))
                self._left_out.append(hash(evicted))
                self._first_rows[key] = row
            else:
                self._left_out.append(hash(key))
                continue
            taken.append(row)
        return taken, given_up

    def result(self) -> tuple[list[Row], int]:
        """Return the rows of the series that lost none, and the number of the other series."""
        left_out = np.unique(np.frombuffer(self._left_out, np.int64))
        keys = chain(self._first_rows, (key for key, _ in self.repeated))
        rows = chain(self._first_rows.values(), (row for _, row in self.repeated))
        whole = ~np.isin(np.fromiter(map(hash, keys), np.int64), left_out)
        return list(compress(rows, whole.tolist())), len(left_out)

    def _has_failures(self, row: Row) -> bool:
        return bool(failures := row[self._failures]) and failures != "0"
