"""Dates that are written as numbers: a spreadsheet's 46023.5, or 20260101.

Taken for Unix seconds, the rows of many days would fall into one poll, where a breach is averaged away.
"""

import re
from collections.abc import Callable, Collection, Sequence
from datetime import datetime, timedelta
from decimal import Decimal

from rarewatch.errors import RarewatchError
from rarewatch.replay.csv.numbers import Number

COMPACT_DATE = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])(?:(0[1-9]|[12]\d|3[01])(?:([01]\d|2[0-3])(?:([0-5]\d)([0-5]\d)?)?)?)?"
)
_SERIAL_ZERO = datetime(1899, 12, 30)  # noqa: DTZ001
_FIRST_SERIAL, _LAST_SERIAL = 32_874, 62_000
"""A spreadsheet's serial dates count the days since `_SERIAL_ZERO`. These two are in 1990 and 2069."""
_NUMBER = re.compile(r"\d+(\.\d+)?")


def is_serial_date(number: Number) -> bool:
    return _FIRST_SERIAL <= number <= _LAST_SERIAL


def are_mostly_serial(numbers: Collection[Number]) -> bool:
    return sum(map(is_serial_date, numbers)) > len(numbers) / 2


def is_year(number: Number) -> bool:
    return 1990 <= number <= 2069


def serial_date(days: Number) -> datetime:
    """Round to a second, or with enough decimals to a millisecond, so that 0.04167 of a day is 01:00:00."""
    digits = 3 if int(Decimal(days).as_tuple().exponent) <= -8 else 0
    return _SERIAL_ZERO + timedelta(seconds=round(float(days * 86400), digits))


def serial_note(written: str, days: Number) -> str:
    return f"The times were read as a spreadsheet's serial dates: {written} is {serial_date(days)}."


def convert_number_dates(
    names: Sequence[str], rows: Sequence[Sequence[object]], note: Callable[[str], None]
) -> Sequence[Sequence[object]]:
    """Convert the serial dates in a query's `time` column, and refuse other dates that are numbers."""
    folded = [name.strip().lower() for name in names]
    if "time" not in folded:
        return rows
    at = folded.index("time")
    written = dict.fromkeys(row[at] for row in rows if isinstance(row[at], int | float | Decimal | str))
    numbers: dict[object, Decimal] = {
        each: Decimal(text) for each in written if _NUMBER.fullmatch(text := str(each).strip())
    }
    compact = [each for each in numbers.values() if is_year(each) or COMPACT_DATE.fullmatch(str(int(each)))]
    if len(compact) > len(numbers) / 2:
        raise RarewatchError(
            f"time is {compact[0]}, which looks like a date and not like Unix seconds; return a timestamp. "
            "For a date such as 20260131, DuckDB has strptime(CAST(time AS VARCHAR), '%Y%m%d')"
        )
    if not are_mostly_serial(numbers.values()):
        return rows
    if strays := [number for number in numbers.values() if not is_serial_date(number)]:
        raise RarewatchError(
            f"time is {strays[0]}, which is no serial date like those in the other rows; "
            "leave that row out with WHERE"
        )
    first = next(iter(numbers))
    note(serial_note(str(first), numbers[first]))
    dates = {each: serial_date(number) for each, number in numbers.items()}
    return [(*row[:at], dates.get(row[at], row[at]), *row[at + 1 :]) for row in rows]
