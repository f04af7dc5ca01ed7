"""A report's entries as a table, as Markdown and as CSV."""

import csv
import math
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import groupby

from rarewatch.cli.output import print_table, printable
from rarewatch.cli.results import doubtful_sentences, limit_cells, limit_headings
from rarewatch.display import (
    RateUnit,
    format_confidence,
    format_count,
    format_labels,
    format_lower,
    format_upper,
)
from rarewatch.report.entries import Entry

_WORDS = ("period", "series", "verdict", "from", "until", "reason")
"""The columns that hold no numbers."""
_PARTIAL = "Where less than 100% was watched, the counts, budget and verdict say nothing of the rest."
_WORK_TITLE = "Left out for maintenance. Time that two entries cover is left out once, and listed under both."
_WORK_HEADER = ["period", "series", "from", "until", "failures", "trials", "reason"]
_PURGED = " (the source had purged some rows, which still count)"
_BEFORE_LABELS = ("monitor", "window", "period", "start", "end", "timezone")
_AFTER_LABELS = (
    *("failures", "trials", "observed", "lower", "upper", "threshold", "verdict"),
    *("partial", "watched_seconds", "watched_share"),
    *("budget_used", "budget_used_lower", "budget_used_upper", "method", "confidence", "one_sided", "burst"),
    *("excluded_failures", "excluded_trials", "excluded_seconds", "maintenance", "doubtful_failures"),
)
# A spreadsheet that expects semicolons starts a new cell at each one, whatever the quotes.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[-=+@\uff0d\uff1d\uff0b\uff20])")
_MARKUP = re.compile(r"[*\[\]~$#@:!{}]|(?<![^\W_])_|_(?![^\W_])|(?<=[wW]{3})\.")
_ENTITIES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", "|": "&#124;", "\\": "&#92;", "`": "&#96;"}
)


def print_entries(entries: Sequence[Entry], units: Mapping[str, RateUnit], markdown: bool = False) -> None:
    """`units` goes by monitor name. A monitor that has left the config gets plain failure rates."""

    def print_under(heading: str, header: list[str], rows: list[list[str]]) -> None:
        numbers = [name for name in header if name not in _WORDS]
        print(heading)
        (_print_markdown_table if markdown else print_table)(header, rows, numbers)

    for index, (title, group) in enumerate(groupby(entries, _title)):
        own, heading = list(group), f"### {as_markdown(title)}" if markdown else title
        print_under(f"\n{heading}" if index else heading, *_table(own, units))
        if work := _work_rows(own):
            print_under(f"\n{_WORK_TITLE}", _WORK_HEADER, work)
        for sentence in doubtful_sentences(own, lambda entry: entry["period"]):
            print(f"\n{as_markdown(sentence) if markdown else printable(sentence)}")
    if any(entry["partial"] for entry in entries):
        print(f"\n{_PARTIAL}")


def print_csv(entries: Sequence[Entry]) -> None:
    labels = list(dict.fromkeys(name for entry in entries for name in entry["labels"]))
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow([*_BEFORE_LABELS, *(f"label_{name}" for name in labels), *_AFTER_LABELS])
    for entry in entries:
        worded = {**entry, "verdict": _verdict(entry), "maintenance": _work_sentences(entry)}
        values = [
            *(worded[name] for name in _BEFORE_LABELS),
            *(entry["labels"].get(name) for name in labels),
            *(worded[name] for name in _AFTER_LABELS),
        ]
        writer.writerow(map(_csv_cell, values))


def gap_sentences(gaps: Sequence[Entry]) -> Iterator[str]:
    for gap in gaps:
        monitor = "@".join(filter(None, (gap["monitor"], gap.get("source"))))
        yield f"{monitor} has no record of any {gap['window']} from {gap['start']} to {gap['end']}."


def as_markdown(text: str) -> str:
    """Escape text for Markdown.

    HTML characters and table bars become entities, because renderers disagree about backslashes there.
    """
    return "".join(
        f"\\{c}" if _MARKUP.match(text, at) else printable(c).translate(_ENTITIES)
        for at, c in enumerate(text)
    )


def _print_markdown_table(header: list[str], rows: list[list[str]], right: list[str]) -> None:
    rule = ["---:" if name in right else "---" for name in header]
    print()
    for cells in (header, rule, *(map(as_markdown, row) for row in rows)):
        print(f"| {' | '.join(cells)} |")


def _work_rows(entries: Sequence[Entry]) -> list[list[str]]:
    return [
        [
            *(entry["period"], format_labels(entry["labels"]) or "-", work["start"], work["end"]),
            *(format_count(work["failures"]), format_count(work["trials"])),
            work["reason"] + _PURGED * work["purged"],
        ]
        for entry in entries
        for work in entry["maintenance"]
    ]


def _work_sentences(entry: Entry) -> str:
    return " ".join(
        f"{work['reason']}, {work['start']} to {work['end']}: {work['failures']} of {work['trials']} trials "
        f"failed{_PURGED * work['purged']}."
        for work in entry["maintenance"]
    )


def _csv_cell(value: object) -> object:
    if isinstance(value, str):
        return _FORMULA.sub(r"\1'", printable(value))
    return str(value).lower() if isinstance(value, bool) else value


def _title(entry: Entry) -> str:
    settings = [f"{entry['method']} limits at {format_confidence(entry['confidence'])} confidence"]
    settings += ["one-sided"] * entry["one_sided"] + [f"burst {entry['burst']}"] * (entry["burst"] > 1)
    return f"{entry['monitor']} by {entry['window']} in {entry['timezone']}, {', '.join(settings)}"


def _table(entries: Sequence[Entry], units: Mapping[str, RateUnit]) -> tuple[list[str], list[list[str]]]:
    unit = units.get(entries[0]["monitor"], RateUnit())
    numbers = ["failures", "trials", *limit_headings(unit), "budget used", "guaranteed", "watched"]
    return ["period", "series", *numbers, "verdict"], [_cells(entry, unit) for entry in entries]


def _cells(entry: Entry, unit: RateUnit) -> list[str]:
    budget = ["-", "-"]
    if entry["budget_used"] is not None:
        used, least, most = (_percent(entry[f"budget_used{end}"]) for end in ("", "_lower", "_upper"))
        budget = [f"{format_upper(used, 100)}%", f"{format_lower(least, 100)}% to {format_upper(most, 100)}%"]
    return [
        entry["period"],
        format_labels(entry["labels"]) or "-",
        format_count(entry["failures"]),
        format_count(entry["trials"]),
        *limit_cells(entry, unit),
        *budget,
        f"{math.floor(_percent(entry['watched_share']) * 100 + 1e-9) / 100:g}%",
        _verdict(entry),
    ]


def _verdict(entry: Entry) -> str:
    return f"{entry['verdict']} while watched" if entry["partial"] else str(entry["verdict"])


def _percent(share: float) -> float:
    return float(Decimal(repr(share)) * 100)
