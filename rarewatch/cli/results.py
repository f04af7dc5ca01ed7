"""Verdicts and alerts, as `once` and `replay` print them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from rarewatch.cli.output import print_table, printable
from rarewatch.display import RateUnit, format_count, format_labels
from rarewatch.documents import STALE, series_document
from rarewatch.monitoring.quality_text import doubtful_warning
from rarewatch.monitoring.snapshot import Snapshot

Document = dict[str, Any]

_WORST_FIRST = ["breached", STALE, "undecided", "compliant"]
_MOST_NAMED = 5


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


def limit_headings(unit: RateUnit) -> list[str]:
    """The headings of the columns that `limit_cells` fills."""
    return (
        ["success at least", "at most", "objective"] if unit.of_success else ["lower", "upper", "threshold"]
    )


def limit_cells(entry: Document, unit: RateUnit) -> list[str]:
    """The limits and the threshold of a series or of a report's entry."""
    threshold = entry["threshold"]
    limits = (
        ("-", "-") if entry["verdict"] == STALE else unit.limits(entry["lower"], entry["upper"], threshold)
    )
    return [*limits, "-" if threshold is None else unit.threshold(threshold)]


def print_series(series: Iterable[Document], units: Mapping[str, RateUnit], advise: bool = True) -> None:
    """`units` goes by monitor name. Replay passes `advise=False`, as it has advice of its own on bursts."""
    ordered = sorted(series, key=lambda each: _WORST_FIRST.index(each["verdict"]))
    # Success rates and failure rates need different headings, so they get a table each.
    tables: dict[tuple[str, ...], list[list[str]]] = {}
    for each in ordered:
        unit = units[each["monitor"]]
        tables.setdefault(("failures", "trials", *limit_headings(unit)), []).append(_cells(each, unit))
    for index, (numbers, rows) in enumerate(tables.items()):
        print("\n" if index else "", end="")
        print_table(["monitor", "series", "window", *numbers, "verdict"], rows, right=numbers)
    with_limits = [each for each in ordered if each["verdict"] != STALE]
    for sentence in doubtful_sentences(with_limits, lambda each: f"{each['monitor']} {each['window']}"):
        print(printable(sentence))
    if sizes := [each["undeclared_burst"] for each in ordered if _is_in_doubt(each)]:
        print(f"? These limits may be too narrow, as failures come in spikes of up to about {max(sizes):,}.")
        if advise:
            print("  Set the monitor's `burst` to the most trials that one cause can spoil.")


def doubtful_sentences(entries: Sequence[Document], name: Callable[[Document], str]) -> Iterator[str]:
    """Say which limits of these series, or entries of a report, allow for rejected rows."""
    widened = [each for each in entries if each["doubtful_failures"]]
    for each in widened[:_MOST_NAMED]:
        subject = f"{name(each)} {format_labels(each['labels'])}".strip()
        yield f"{subject}: {doubtful_warning(each['doubtful_failures'])}"
    if rest := len(widened[_MOST_NAMED:]):
        yield f"The same holds for {rest:,} more. `--format json` has their `doubtful_failures`."


def _is_in_doubt(series: Document) -> bool:
    return bool(series["undeclared_burst"]) and series["verdict"] != STALE


def _cells(series: Document, unit: RateUnit) -> list[str]:
    counts = ["-" if series["verdict"] == STALE else format_count(series[n]) for n in ("failures", "trials")]
    return [
        series["monitor"],
        format_labels(series["labels"]) or "-",
        series["window"],
        *counts,
        *limit_cells(series, unit),
        series["verdict"] + "?" * _is_in_doubt(series),
    ]
