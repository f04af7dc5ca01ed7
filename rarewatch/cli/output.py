"""Results on standard output, as a table or as JSON."""

import json
from collections.abc import Collection, Iterable, Sequence
from enum import StrEnum
from typing import Annotated

import typer


class Format(StrEnum):
    """The choices of --format."""

    TABLE = "table"
    JSON = "json"


FormatOption = Annotated[Format, typer.Option("--format", help="How to print the result.")]


def print_json(document: object) -> None:
    """Print JSON with the `json` module, because orjson cannot write counts past 2^64."""
    print(json.dumps(document, indent=2, default=lambda number: number.tolist()))


def printable(text: str) -> str:
    """Escape the line breaks and terminal codes that label text may hold."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], right: Collection[str] = ()) -> None:
    """Print aligned columns that are never cut or wrapped. `right` names the columns to align right."""
    lines = [list(header), *([printable(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(header, line, widths, strict=True)
        print("  ".join(c.rjust(w) if name in right else c.ljust(w) for name, c, w in cells).rstrip())
