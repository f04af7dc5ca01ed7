"""Measures the text in the rows of a result, at a small part of the cost of reading them."""

from collections.abc import Sequence

Row = Sequence[object]

_STRIDE = 61
"""One row in this many is measured. It is a prime, so that it does not keep step with a pattern of rows."""
_MEASURED_FIRST = 256
_WIDE_ROW = 2048


class TextMeter:
    """Measures the batches of one result. A character counts as a byte, and a number as nothing.

    The first rows are all measured. The size of later ones is estimated from a sample, until a wide row shows
    that an estimate could be far off. From then on, every row is measured again.
    """

    def __init__(self) -> None:
        self._rows_seen = 0
        self._saw_wide_row = False

    def measure(self, rows: Sequence[Row]) -> int:
        sampled = self._rows_seen >= _MEASURED_FIRST and not self._saw_wide_row
        sizes = list(map(_row_size, rows[::_STRIDE] if sampled else rows))
        self._rows_seen += len(rows)
        if max(sizes, default=0) > _WIDE_ROW:
            self._saw_wide_row = True
            return sum(map(_row_size, rows) if sampled else sizes)
        return sum(sizes) * len(rows) // max(len(sizes), 1)


def _row_size(row: Row) -> int:
    size = 0
    for value in row:
        if type(value) is int:
            continue
        if isinstance(value, (str, bytes, bytearray, memoryview)):
            size += len(value)
        elif isinstance(value, (list, tuple, dict)):
            size += len(str(value))
    return size
