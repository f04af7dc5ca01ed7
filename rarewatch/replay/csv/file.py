"""Reads a CSV file of history into the column names and rows that a database would give."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

from rarewatch.config.parsing.decoding import UNDECODED
from rarewatch.config.problems import closest, one_of
from rarewatch.config.resolve.names import COLUMNS
from rarewatch.config.schema.parsers import parse_rate
from rarewatch.errors import RarewatchError
from rarewatch.replay.csv.numbers import Mark, Number, NumberColumn
from rarewatch.replay.csv.table import ENCODING_CURE, Column, LineError, Table, plain_name, read_table, shown
from rarewatch.replay.csv.times import find_zone, read_times

_SIZES = ("trials", "successes", "trial_rate")
_WHOLE = ("failures", "trials", "successes")
_UNIT = re.compile(r"(?i)\s*(?:%|pp[mb])$")
_CLOCK_ONLY = re.compile(r"(?i)\d\d?:\d\d[\d:.,]*\s*(?:[ap]m)?")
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
) -> tuple[list[str], list[tuple[object, ...]]]:
    """Return the columns that rarewatch reads and the `labels`, under our names, in the file's row order.

    `columns` maps our names to the file's. `time` is in Unix seconds, and `timezone` applies to times without
    an offset. An empty count or threshold is None. One that is not a number stays text, to be rejected later.
    Raises RarewatchError for anything ambiguous.
    """
    zone = find_zone(timezone)
    mapped = _check_mapping(columns, labels)
    table = read_table(path, encoding, [mapped.get(name, name) for name in (*COLUMNS, *labels)])
    try:
        found = _read_columns(table, _positions(table, mapped, labels))
        numbers = _read_numbers(found, table.delimiter, decimal)
        values: dict[str, Sequence[object]] = {}
        for name, column in found.items():
            if name == "time":
                series = list(zip(*(found[label].cells for label in labels), strict=True))
                series = series or [()] * len(column.cells)
                values[name] = read_times(column, numbers[name], series, zone, date_order)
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
    positions = {}
    for name in (*COLUMNS, *labels):
        if name in mapped or name in (*labels, "time", "failures"):
            positions[name] = _position(table, name, mapped.get(name, name))
        elif name not in claimed and not (size_is_mapped and name in _SIZES) and _matches(table, name):
            positions[name] = _position(table, name, name)
    if not any(name in positions for name in _SIZES):
        raise _missing(table, "trials", "trials")
    return positions


def _matches(table: Table, name: str) -> list[int]:
    return [index for index, cell in enumerate(table.header) if cell and plain_name(cell) == plain_name(name)]


def _position(table: Table, ours: str, theirs: str) -> int:
    if not (matches := _matches(table, theirs)):
        raise _missing(table, ours, theirs)
    if len(matches) > 1 and table.header.count(theirs) != 1:
        raise LineError(table.header_line, f"{len(matches)} columns are named {shown(theirs)}; rename one")
    return matches[0] if len(matches) == 1 else table.header.index(theirs)


def _missing(table: Table, ours: str, theirs: str) -> LineError:
    names = [name for name in table.header if name]
    likely = closest(theirs, filter(str.isprintable, names), cutoff=0.8)
    cure = f"say which holds {ours}, with --column {ours}={likely or 'NAME'}"
    if "*" in theirs:
        # Naming the nearest column would invite dropping the factor, and with it the unit.
        cure = "--column does no arithmetic, so add that column to the file, or compute it in --query"
    if any(map(UNDECODED.search, names)):
        cure += f"; the header is also not readable, so {ENCODING_CURE}"
    listed = ", ".join(map(shown, names[:40]))
    return LineError(table.header_line, f"no column is named {shown(theirs)} among {listed}; {cure}")


def _read_columns(table: Table, positions: Mapping[str, int]) -> dict[str, Column]:
    dates = _matches(table, "date")[:1]
    read = table.read_columns({*positions.values(), *dates})
    found = {name: read[position] for name, position in positions.items()}
    if dates and _CLOCK_ONLY.fullmatch(found["time"].cells[0]):
        halves = zip(read[dates[0]].cells, found["time"].cells, strict=True)
        found["time"] = replace(
            found["time"], cells=[f"{day} {clock}" if clock else "" for day, clock in halves]
        )
    for column in found.values():
        if cell := next(filter(UNDECODED.search, dict.fromkeys(column.cells)), None):
            raise column.error(cell, f"shows that the file is in another encoding; {ENCODING_CURE}")
    return found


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
