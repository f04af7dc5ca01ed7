"""Numbers with the thousands separators and decimal marks of any country."""

import re
from decimal import Decimal
from typing import Literal

from rarewatch.replay.csv.table import Column

Mark = Literal[".", ","]
Number = int | Decimal

_LONGEST = 100
_LOOKALIKES = str.maketrans("\xa0\u202f\u2009\u2007\u2019\u2212\uff0e\uff0c", "    '-.,")


def _spelling(mark: str, separator: str) -> re.Pattern[str]:
    # The second form of grouping is the Indian one: 12,34,567.
    grouped = rf"(?!0)\d{{1,3}}(?P<by>[{separator} '_])(?:(?:\d{{3}}(?P=by))*|(?:\d\d(?P=by))+)\d{{3}}"
    # Nobody groups the digits before an exponent, so 1.500E+03 is not in doubt.
    whole = rf"(?!.*[eE]){grouped}|\d+|(?=[{mark}]\d)"
    return re.compile(rf"[+-]?(?:{whole})(?:[{mark}]\d*)?(?:[eE][+-]?\d{{1,3}})?")


_SPELLINGS: dict[Mark, re.Pattern[str]] = {".": _spelling(".", ","), ",": _spelling(",", ".")}


class Numerals:
    """A column's distinct cells, each with its value under every decimal mark that can read it."""

    def __init__(self, column: Column) -> None:
        self._column = column
        self._plain: dict[str, Number] = {}
        self._open: dict[str, dict[Mark, Number]] = {}
        self.marks: set[Mark] = set()
        """The marks that some cell can only be read with."""
        for cell in dict.fromkeys(column.cells):
            if cell.isdecimal() and len(cell) <= _LONGEST:
                self._plain[cell] = int(cell)
            elif len(set((readings := _readings(cell)).values())) > 1:
                self._open[cell] = readings
            elif readings:
                self._plain[cell] = next(iter(readings.values()))
                self.marks.update(readings if len(readings) == 1 else ())

    def only_commas_in_doubt(self) -> bool:
        return all("," in cell for cell in self._open)

    def values(self, decimal: Mark | None, in_file: set[Mark]) -> dict[str, Number]:
        """The cells that are numbers. `1.234` is settled by `decimal`, this column, or the others."""
        if not self._open:
            return self._plain
        marks = {decimal} if decimal else self.marks or in_file
        if len(marks) != 1:
            cell, readings = next(iter(self._open.items()))
            choices = " or ".join(f"{value} (--decimal {mark})" for mark, value in readings.items())
            raise self._column.error(cell, f"could be {choices}; give the file's decimal mark")
        (mark,) = marks
        return self._plain | {cell: readings[mark] for cell, readings in self._open.items()}


def _readings(cell: str) -> dict[Mark, Number]:
    readings: dict[Mark, Number] = {}
    text = cell.translate(_LOOKALIKES)
    for mark, spelling in _SPELLINGS.items():
        if len(text) <= _LONGEST and (match := spelling.fullmatch(text)):
            number = Decimal((text.replace(match["by"], "") if match["by"] else text).replace(mark, "."))
            readings[mark] = int(number) if number == int(number) else number
    return readings
