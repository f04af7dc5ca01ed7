"""Reads a CSV file of history into the column names and rows that a database would give."""

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Literal

from rarewatch.config.parsing.decoding import UNDECODED
from rarewatch.config.problems import closest, one_of
from rarewatch.config.resolve.names import COLUMNS
from rarewatch.config.schema.parsers import parse_rate
from rarewatch.errors import RarewatchError
from rarewatch.replay.csv.closing_rows import rows_before_summary
from rarewatch.replay.csv.numbers import Mark, Number, NumberColumn
from rarewatch.replay.csv.table import ENCODING_CURE, Column, LineError, Table, plain_name, read_table, shown
from rarewatch.replay.csv.times import find_zone, read_times
from rarewatch.replay.number_dates import is_serial_date, serial_date
from rarewatch.replay.percentages import QUERY_HINT, conversion, holds_no_counts, is_named_as_percentage

_SIZES = ("trials", "successes", "trial_rate")
_WHOLE = ("failures", "trials", "successes")
_UNIT = re.compile(r"(?i)\s*(?:%|pp[mb])$")
_CLOCK_ONLY = re.compile(r"(?i)\d\d?:\d\d[\d:.,]*\s*(?:[ap]m)?")
_PART_OF_A_DAY = re.compile(r"0(?:[.,]\d{1,20})?")
_NAME_OF_A_TIME = re.compile(r"(?i)time|date|period|^(?:ts|day|hour|month)$|_at$")
_NULLS = ("", "NULL", r"\N")


def read_csv(
    path: Path,
    columns: Mapping[str, str],
    labels: Sequence[str],
    *,
    timezone: str = "UTC",
    date_order: Literal["dmy", "mdy"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    note: Callable[[str], None] = lambda _: None,
) -> tuple[list[str], list[tuple[object, ...]]]:
    """Return the columns that rarewatch reads and the `labels`, under our names, in the file's row order.

    `columns` maps our names to the file's. `time` is in Unix seconds, and `timezone` applies to times without
    an offset. An empty count or threshold is None. One that is not a number stays text, to be rejected later.
    `note` is told what was left out or assumed. Raises RarewatchError for anything ambiguous.
    """
    zone = find_zone(timezone)
    mapped = _check_mapping(columns, labels)
    table = read_table(path, encoding, [mapped.get(name, name) for name in (*COLUMNS, *labels)])
    try:
        found = _read_columns(table, _positions(table, mapped, labels), note)
        numbers = _read_numbers(found, table.delimiter, decimal)
        values: dict[str, Sequence[object]] = {}
        for name, column in found.items():
            if name == "time":
                series = list(zip(*(found[label].cells for label in labels), strict=True))
                series = series or [()] * len(column.cells)
                values[name] = read_times(column, numbers[name], series, zone, date_order, note)
            elif name == "threshold":
                rates = {cell: _threshold(cell, numbers[name]) for cell in set(column.cells)}
                values[name] = [rates[cell] for cell in column.cells]
            elif name in labels:
                values[name] = column.cells
            else:
                known = numbers.get(name, {})
                values[name] = [known.get(cell, cell or None) for cell in column.cells]
    except LineError as error:
        raise RarewatchError(f"{path}:{error.line}: {error}") from None
    return list(values), list(zip(*values.values(), strict=True))


def _check_mapping(columns: Mapping[str, str], labels: Sequence[str]) -> dict[str, str]:
    ours = {name.lower(): name for name in (*COLUMNS, *labels)}
    mapped = {}
    for typed, theirs in columns.items():
        if (name := ours.get(typed.strip().lower())) is None:
            raise RarewatchError(
                f"--column {typed}={theirs}: the monitor reads no column {typed}; our name comes first, "
                f"as in --column failures=crc_errors: {one_of(typed, ours.values())}"
            )
        mapped[name] = theirs.strip()
    return mapped


def _positions(table: Table, mapped: Mapping[str, str], labels: Sequence[str]) -> dict[str, int]:
    claimed = set(map(plain_name, mapped.values()))
    size_is_mapped = any(name in mapped for name in _SIZES)
    wanted = {}
    for name in (*COLUMNS, *labels):
        if name in mapped or name in (*labels, "time", "failures"):
            wanted[name] = mapped.get(name, name)
        elif name not in claimed and not (size_is_mapped and name in _SIZES) and _matches(table, name):
            wanted[name] = name
    if not any(name in wanted for name in _SIZES):
        wanted["trials"] = "trials"
    if missing := {ours: theirs for ours, theirs in wanted.items() if not _matches(table, theirs)}:
        raise _missing(table, missing, wanted)
    return {ours: _position(table, theirs) for ours, theirs in wanted.items()}


def _matches(table: Table, name: str) -> list[int]:
    return [index for index, cell in enumerate(table.header) if cell and plain_name(cell) == plain_name(name)]


def _position(table: Table, theirs: str) -> int:
    matches = _matches(table, theirs)
    if len(matches) > 1 and table.header.count(theirs) != 1:
        raise LineError(table.header_line, f"{len(matches)} columns are named {shown(theirs)}; rename one")
    return matches[0] if len(matches) == 1 else table.header.index(theirs)


def _missing(table: Table, missing: Mapping[str, str], wanted: Mapping[str, str]) -> LineError:
    """One error for all the missing columns. Both mappings go from our names to the file's."""
    names = [name for name in table.header if name]
    flags = [f"--column {ours}={_likely(ours, theirs, names)}" for ours, theirs in missing.items()]
    cure = f"say which {'holds it' if len(flags) == 1 else 'hold them'}, with {' '.join(flags)}"
    successes = [table.header[at] for at in _matches(table, wanted.get("successes", ""))]
    shares = successes or list(filter(is_named_as_percentage, names))
    if any(re.search(r"[*+]|\s[-/]\s", theirs) for theirs in missing.values()):
        # Naming the nearest column would invite dropping the factor, and with it the unit.
        cure = f"--column does no arithmetic, so compute that column in --query.\n{QUERY_HINT}"
    elif any(map(UNDECODED.search, names)):
        cure += f"; the header is also not readable, so {ENCODING_CURE}"
    elif "failures" in missing and shares:
        (column,) = table.read_columns([table.header.index(shares[0])])[0].values()
        trials = wanted.get("trials", "trials")
        if holds_no_counts(column.name, column.cells):
            cure += f"\n{conversion(column.name, column.cells, trials)}"
        elif successes:
            cure += f", or select {trials} - {column.name} AS failures in --query.\n{QUERY_HINT}"
    listed, absent = ", ".join(map(shown, names[:40])), " or ".join(map(shown, missing.values()))
    return LineError(table.header_line, f"no column is named {absent} among {listed}; {cure}")


def _likely(ours: str, theirs: str, names: Sequence[str]) -> str:
    printable = list(filter(str.isprintable, names))
    times = list(filter(_NAME_OF_A_TIME.search, printable)) if ours == "time" else []
    return shlex.quote(times[0] if len(times) == 1 else closest(theirs, printable, cutoff=0.8) or "NAME")


def _read_columns(
    table: Table, positions: Mapping[str, int], note: Callable[[str], None]
) -> dict[str, Column]:
    dates = [position for position in _matches(table, "date")[:1] if position != positions["time"]]
    read, last_rows = table.read_columns({*positions.values(), *dates})
    times, sizes = read[positions["time"]], read[next(positions[n] for n in _SIZES if n in positions)]
    count = rows_before_summary(last_rows, times.cells, sizes.cells)
    for line in times.lines[count:]:
        note(f"Line {line} sums up the rows above it, so it was left out.")
    found = {name: replace(read[at], cells=read[at].cells[:count]) for name, at in positions.items()}
    clocks = found["time"].cells
    if dates and (_CLOCK_ONLY.fullmatch(clocks[0]) or all(map(_PART_OF_A_DAY.fullmatch, clocks))):
        found["time"] = replace(times, cells=list(map(_joined, read[dates[0]].cells, clocks)))
    for column in found.values():
        if cell := next(filter(UNDECODED.search, dict.fromkeys(column.cells)), None):
            raise column.error(cell, f"shows that the file is in another encoding; {ENCODING_CURE}")
    return found


def _joined(day: str, clock: str) -> str:
    """Join a date and a time of day. A spreadsheet may have saved either as a number."""
    if len(day) == 5 and day.isdecimal() and is_serial_date(int(day)):
        day = serial_date(int(day)).date().isoformat()
    if _PART_OF_A_DAY.fullmatch(clock):
        moment = serial_date(Decimal(clock.replace(",", ".")))
        clock = moment.time().isoformat() if moment < serial_date(1) else "24:00"
    return f"{day} {clock}" if clock else ""


def _read_numbers(
    found: Mapping[str, Column], delimiter: str, decimal: Mark | None
) -> dict[str, dict[str, Number]]:
    numerals = {name: NumberColumn(found[name]) for name in ("time", "failures", *_SIZES) if name in found}
    if thresholds := found.get("threshold"):
        numerals["threshold"] = NumberColumn(
            replace(thresholds, cells=[_UNIT.sub("", c) for c in thresholds.cells])
        )
    in_file = {mark for column in numerals.values() for mark in column.marks}
    numbers = {}
    for name, column in numerals.items():
        # In a comma-separated file, a quoted "21,289" in a column of whole counts means 21289, not 21.289.
        grouped = delimiter == "," and name in _WHOLE and column.only_commas_are_ambiguous()
        numbers[name] = column.values(decimal, in_file or ({"."} if grouped else set()))
    return numbers


def _threshold(cell: str, numbers: Mapping[str, Number]) -> float | str | None:
    numeral = _UNIT.sub("", cell)
    with suppress(KeyError, ValueError):
        return parse_rate(f"{numbers[numeral]}{cell[len(numeral) :]}")
    return None if cell in _NULLS else cell
