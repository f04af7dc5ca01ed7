"""Gathers the rows of a result as they arrive, and stops the read at a limit on rows or on bytes."""

from collections.abc import Mapping, Sequence

from rarewatch.sources.errors import ResultTooLarge, SourceError
from rarewatch.sources.rows.precision import CoarseType
from rarewatch.sources.rows.text_size import Row, TextMeter

_FIRST_BATCH = 16
_LARGEST_BATCH = 1024
_BATCH_BYTES = 4_000_000
_LEAST_BYTE_LIMIT = 128_000_000
_BYTES_A_ROW = 512


class StopReading(Exception):
    """The rest of the result is not wanted. The source must cancel the query, and raise `reason`."""

    def __init__(self, reason: SourceError) -> None:
        super().__init__()
        self.reason = reason


class RowCollector:
    """The rows of one result. A source calls `begin`, and then `add` for each batch.

    Both raise StopReading if the result is refused.
    """

    def __init__(self, max_rows: int, too_many_rows: str, limit_key: str | None = None) -> None:
        """`too_many_rows` is the message for a longer result. `limit_key` is the key that sets `max_rows`."""
        self.row_limit = max_rows
        """A result with more rows is refused, so an engine need send only one more than this."""
        self.byte_limit = max(_LEAST_BYTE_LIMIT, _BYTES_A_ROW * max_rows)
        self.names: list[str] = []
        self.coarse_types: Mapping[int, CoarseType] = {}
        """By the position of the column."""
        self.rows: list[Row] = []
        self._too_many_rows = too_many_rows
        self._limit_key = limit_key

    def begin(self, names: list[str], coarse_types: Mapping[int, CoarseType]) -> None:
        """Start a result. It is called again if the query is repeated on a new connection."""
        self.names, self.coarse_types, self.rows = names, coarse_types, []
        self.batch_size = _FIRST_BATCH
        """How many rows to fetch next. It grows only while the rows are narrow."""
        self._meter = TextMeter()
        self._rows_read = self._bytes_held = 0

    def add(self, batch: Sequence[Row]) -> None:
        self._rows_read += len(batch)
        if self._rows_read > self.row_limit:
            raise self._stop(ResultTooLarge(self._too_many_rows))
        size = self._meter.measure(batch)
        self.batch_size = min(
            4 * self.batch_size, _LARGEST_BATCH, _BATCH_BYTES * len(batch) // (size + 1) + 1
        )
        self._bytes_held += self._hold(batch, size)
        if self._bytes_held > self.byte_limit:
            raise self.too_many_bytes()

    def too_many_bytes(self) -> StopReading:
        message = (
            f"the result has more than {self.byte_limit // 10**6:,} MB of text, which is the limit; shorten "
            "long labels in the query, as with SUBSTR(url, 1, 200), and select only the columns that are used"
        )
        if self._limit_key:
            message += f". The limit grows with `{self._limit_key}`, by {_BYTES_A_ROW} bytes a series"
        return self._stop(ResultTooLarge(message))

    def _hold(self, batch: Sequence[Row], size: int) -> int:
        """Keep the rows of a batch of `size` bytes, and return the change in the bytes that are held."""
        self.rows += batch
        return size

    def _stop(self, reason: SourceError) -> StopReading:
        # Free the rows now, because the error's traceback keeps this object alive.
        self.rows = []
        return StopReading(reason)
