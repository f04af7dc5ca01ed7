"""Verdicts and alerts, as `once` and `replay` print them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rarewatch.cli.output import print_table
from rarewatch.display import format_count, format_labels, format_lower, format_threshold, format_upper
from rarewatch.documents import STALE, series_document
from rarewatch.monitoring.snapshot import Snapshot

Document = dict[str, Any]

_WORST_FIRST = ["breached", STALE, "undecided", "compliant"]


def series_documents(snapshots: Iterable[Snapshot]) -> Iterator[Document]:
    for snapshot in snapshots:
        for row in range(len(snapshot.keys)):
            for columns in snapshot.windows:
                yield series_document(snapshot, row, columns)


def split_withdrawn(series: Sequence[Document]) -> Document:
    """Move stale series to `withdrawn`, so that each entry of `series` has numeric limits and a verdict."""
    return {
        "series": [each for each in series if each["verdict"] != STALE],
        "withdrawn": [each for each in series if each["verdict"] == STALE],
    }


def print_series(series: Iterable[Document], advise: bool = True) -> None:
    """Replay passes `advise=False`, because it has hindsight and gives advice of its own on bursts."""
    header = ["monitor", "series", "window", "failures", "trials", "lower", "upper", "threshold", "verdict"]
    ordered = sorted(series, key=lambda each: _WORST_FIRST.index(each["verdict"]))
    print_table(header, map(_cells, ordered), right=header[3:8])
    if sizes := [each["undeclared_burst"] for each in ordered if _is_in_doubt(each)]:
        print(f"? These limits may be too narrow, as failures come in spikes of up to about {max(sizes):,}.")
        if advise:
            print("  Set the monitor's `burst` to the most trials that one cause can spoil.")


def _is_in_doubt(series: Document) -> bool:
    return bool(series["undeclared_burst"]) and series["verdict"] != STALE


def _cells(series: Document) -> list[str]:
    threshold = series["threshold"]
    numbers = ["-"] * 4
    if series["verdict"] != STALE:
        numbers = [
            format_count(series["failures"]),
            format_count(series["trials"]),
            format_lower(series["lower"], threshold),
            format_upper(series["upper"], threshold),
        ]
    return [
        series["monitor"],
        format_labels(series["labels"]) or "-",
        series["window"],
        *numbers,
        "-" if threshold is None else format_threshold(threshold),
        series["verdict"] + "?" * _is_in_doubt(series),
    ]
