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
    # Nobody groups the digits before an exponent, so 1.500E+03 is not ambiguous.
    whole = rf"(?!.*[eE]){grouped}|\d+|(?=[{mark}]\d)"
    return re.compile(rf"[+-]?(?:{whole})(?:[{mark}]\d*)?(?:[eE][+-]?\d{{1,3}})?")


_SPELLINGS: dict[Mark, re.Pattern[str]] = {".": _spelling(".", ","), ",": _spelling(",", ".")}


class NumberColumn:
    """A column's distinct cells, each with its value under every decimal mark that can read it."""

    def __init__(self, column: Column) -> None:
        self._column = column
        self._unambiguous: dict[str, Number] = {}
        self._ambiguous: dict[str, dict[Mark, Number]] = {}
        self.marks: set[Mark] = set()
        """The decimal marks that the column is known to use, because some cell can be read with no other."""
        for cell in dict.fromkeys(column.cells):
            if cell.isdecimal() and len(cell) <= _LONGEST:
                self._unambiguous[cell] = int(cell)
            elif len(set((by_mark := _values_by_mark(cell)).values())) > 1:
                self._ambiguous[cell] = by_mark
            elif by_mark:
                self._unambiguous[cell] = next(iter(by_mark.values()))
                self.marks.update(by_mark if len(by_mark) == 1 else ())

    def only_commas_are_ambiguous(self) -> bool:
        return all("," in cell for cell in self._ambiguous)

    def values(self, decimal: Mark | None, in_file: set[Mark]) -> dict[str, Number]:
        """Return the value of each numeric cell.

        For an ambiguous cell such as `1.234`, the mark comes from `decimal`, else from this column's other
        cells, else from the marks of the other columns, `in_file`.
        """
        if not self._ambiguous:
            return self._unambiguous
        marks = {decimal} if decimal else self.marks or in_file
        if len(marks) != 1:
            cell, by_mark = next(iter(self._ambiguous.items()))
            choices = " or ".join(f"{value} (--decimal {mark})" for mark, value in by_mark.items())
            raise self._column.error(cell, f"could be {choices}; give the file's decimal mark")
        (mark,) = marks
        return self._unambiguous | {cell: by_mark[mark] for cell, by_mark in self._ambiguous.items()}


def _values_by_mark(cell: str) -> dict[Mark, Number]:
    by_mark: dict[Mark, Number] = {}
    text = cell.translate(_LOOKALIKES)
    for mark, spelling in _SPELLINGS.items():
        if len(text) <= _LONGEST and (match := spelling.fullmatch(text)):
            number = Decimal((text.replace(match["by"], "") if match["by"] else text).replace(mark, "."))
            by_mark[mark] = int(number) if number == int(number) else number
    return by_mark
