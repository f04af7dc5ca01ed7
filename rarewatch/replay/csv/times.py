"""Converts a column of times to Unix seconds. The other rows or a flag must decide an ambiguous cell."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from datetime import datetime, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo

from rarewatch.errors import RarewatchError
from rarewatch.replay.csv.dates import ANY_ORDER, ParsedTime, parse_offset, parse_time
from rarewatch.replay.csv.numbers import Number
from rarewatch.replay.csv.table import Column, shown
from rarewatch.replay.number_dates import (
    COMPACT_DATE,
    are_mostly_serial,
    is_serial_date,
    is_year,
    serial_date,
    serial_note,
)

_FORMAT_HINT = "write it as 2024-01-31 14:05:00 or as Unix time"
# From 1973 to 2200, a number's size shows its unit: seconds, milliseconds, microseconds or nanoseconds.
_EARLIEST, _LATEST = 10**8, 7_258_118_400


def find_zone(name: str) -> tzinfo:
    try:
        return parse_offset(name) or ZoneInfo("UTC" if name.upper() == "UTC" else name)
    except (KeyError, ValueError, OSError):
        raise RarewatchError(
            f"--timezone {name} is not known; write it as Europe/Amsterdam, UTC or +01:00"
        ) from None


def read_times(
    column: Column,
    numbers: Mapping[str, Number],
    series: Sequence[Hashable],
    zone: tzinfo,
    date_order: str | None,
    note: Callable[[str], None],
) -> list[float]:
    """Return each row's Unix time. `numbers` holds the numeric cells, and `series` each row's series."""
    texts = {cell: cell for cell in column.cells if cell not in numbers}
    seconds: dict[str, float] = {}
    compact = list(filter(COMPACT_DATE.fullmatch, numbers))
    if numbers and all(map(is_serial_date, numbers.values())):
        first = next(iter(numbers))
        if texts:
            # A spreadsheet that took only some cells for dates has often swapped their day and month.
            _parse_cell(column, *next(iter(texts.items())))
            raise column.error(first, "is a serial date among written ones; write all the times in one way")
        texts = {cell: serial_date(number).isoformat(" ") for cell, number in numbers.items()}
        note(serial_note(shown(first), numbers[first]))
    # Six or ten digits can also be seconds, of which a few look like dates by chance.
    elif len(compact) == len(numbers) or any(len(cell) not in (6, 10) for cell in compact):
        texts |= {cell: _expand_compact_date(column, cell) for cell in numbers}
    else:
        seconds = _unix_times(column, numbers, alone=not texts)

    parsed = {cell: _parse_cell(column, cell, text) for cell, text in texts.items()}
    order = _choose_date_order(column, parsed, date_order)
    repeated: dict[str, float] = {}
    for cell, parts in parsed.items():
        moment = parts.moments.get(ANY_ORDER) or parts.moments[order]
        seconds[cell], later = _instants(column, cell, moment, parts.zone, zone)
        if later != seconds[cell]:
            repeated[cell] = later
    times = [seconds[cell] for cell in column.cells]
    if repeated:
        _resolve_repeated_hour(column, times, repeated, series, zone)
    return times


def _expand_compact_date(column: Column, cell: str) -> str:
    if not COMPACT_DATE.fullmatch(cell):
        raise column.error(cell, "is not a date like those in the other rows; correct the row, or remove it")
    if len(cell) == 10:
        raise column.error(cell, f"could be Unix time or a date and an hour; {_FORMAT_HINT} in milliseconds")
    full = cell + "01000000"[len(cell) - 6 :]
    return f"{full[:8]}T{full[8:]}"


def _unix_times(column: Column, numbers: Mapping[str, Number], alone: bool) -> dict[str, float]:
    if all(map(is_year, numbers.values())):
        cure = "write the column as dates, such as 2024-01-31 14:05:00"
        raise column.error(next(iter(numbers)), f"could be seconds or a year; {cure}")
    if are_mostly_serial(numbers.values()):
        stray = next(cell for cell, number in numbers.items() if not is_serial_date(number))
        raise column.error(
            stray, "is no serial date like those in the other rows; correct the row, or remove it"
        )
    if alone and all(0 <= number < _EARLIEST for number in numbers.values()):
        return {cell: float(number) for cell, number in numbers.items()}
    seconds = {}
    for cell, number in numbers.items():
        if re.fullmatch(r"\d[.,]\d{1,5}E\+\d\d", cell):
            raise column.error(cell, "was rounded by a spreadsheet; export the times again with all digits")
        unit = next(
            (10**power for power in (0, 3, 6, 9) if _EARLIEST * 10**power <= number < _LATEST * 10**power),
            None,
        )
        if unit is None:
            raise column.error(cell, "is no Unix time from 1973 to 2200; correct the row, or remove it")
        seconds[cell] = float(number / unit)
    return seconds


def _parse_cell(column: Column, cell: str, text: str) -> ParsedTime:
    if parsed := parse_time(text):
        return parsed
    cure = f"{_FORMAT_HINT}, remove the row, or name another column with --column time=NAME"
    raise column.error(cell, f"is not a date and time; {cure}")


def _choose_date_order(column: Column, parsed: Mapping[str, ParsedTime], date_order: str | None) -> str:
    ambiguous = {cell: parts.moments for cell, parts in parsed.items() if ANY_ORDER not in parts.moments}
    orders = [date_order] if date_order else ["dmy", "mdy", "ymd"]
    for cell, moments in ambiguous.items():
        if not (orders := [order for order in orders if order in moments]):
            if date_order:
                raise column.error(cell, f"is no date with --date-order {date_order}; check the flag")
            raise column.error(cell, "has day and month in another order than the rows above; use one order")
    for cell, moments in ambiguous.items():
        if len({moments[order] for order in orders}) > 1:
            choices = " or ".join(f"{moments[order]:%d %B %Y}".lstrip("0") for order in orders)
            flags = " or ".join(f"--date-order {order}" for order in orders if order != "ymd")
            otherwise = ", or write the year in full" if "ymd" in orders else ""
            raise column.error(cell, f"could be {choices}; give {flags}{otherwise}")
    return orders[0]


def _instants(
    column: Column, cell: str, moment: datetime, abbreviation: str | None, zone: tzinfo
) -> tuple[float, float]:
    """Return the earlier and the later Unix time.

    They differ in the hour that repeats when clocks go back.
    """
    if not 1969 < moment.year < 2200:
        raise column.error(cell, "is not from 1970 to 2200; correct the row, or remove it")
    if moment.tzinfo:
        return moment.timestamp(), moment.timestamp()
    meanings = [moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1)]
    if meanings[0].timestamp() > meanings[1].timestamp():
        raise column.error(cell, f"never came in {zone}, whose clocks skipped it; check --timezone")
    meanings = [meaning for meaning in meanings if abbreviation in (None, meaning.tzname())]
    if not meanings:
        cure = "name the zone that it is in, as in --timezone Europe/Amsterdam"
        raise column.error(cell, f"is in {abbreviation}, which {zone} does not use on that date; {cure}")
    return meanings[0].timestamp(), meanings[-1].timestamp()


def _resolve_repeated_hour(
    column: Column, times: list[float], later: Mapping[str, float], series: Sequence[Hashable], zone: tzinfo
) -> None:
    """Correct `times` in the hour that repeats when clocks go back.

    If a series is in time order, oldest or newest first, its one step back shows where the hour restarts.
    """
    rows_of = defaultdict(list)
    for row, key in enumerate(series):
        rows_of[key].append(row)
    for rows in rows_of.values():
        if times[rows[0]] > times[rows[-1]]:
            rows.reverse()
        changes = defaultdict(list)
        for row in rows:
            if column.cells[row] in later:
                changes[datetime.fromtimestamp(times[row], zone).year].append(row)
        unsettled = []
        for hour in changes.values():
            steps = [index for index in range(1, len(hour)) if times[hour[index]] <= times[hour[index - 1]]]
            if len(steps) != 1:
                unsettled = hour
                break
            for row in hour[steps[0] :]:
                times[row] = later[column.cells[row]]
        if changes and (unsettled or any(times[a] >= times[b] for a, b in pairwise(rows))):
            raise column.error(
                column.cells[(unsettled or next(iter(changes.values())))[0]],
                f"came twice in {zone}, when clocks went back; write the times with their offsets, "
                "or give --timezone the one offset that they all have, such as +01:00",
            )
