"""The maintenance of one series, or of a monitor on all its sources, for the pages and the API."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rarewatch.errors import RarewatchError
from rarewatch.monitoring.maintenance.schedule import Span
from rarewatch.monitoring.maintenance.status import SHORTFALLS, Occurrence
from rarewatch.monitoring.snapshot import Snapshot
from rarewatch.settings import SOURCE_LABEL


@dataclass(frozen=True)
class WorkList:
    """What a page shows of maintenance."""

    occurrences: Sequence[Occurrence]
    earlier: tuple[float, int, int] | None
    """The time before which nothing is listed, and the failures and trials that were left out until then."""
    series_under: int = 0
    error: str | None = None


def work_of_monitor(snapshots: Sequence[Snapshot]) -> WorkList:
    """`snapshots` has one for each source. A span that they all have is listed once."""
    by_span: dict[Span, dict[str, Occurrence]] = defaultdict(dict)
    for snapshot in snapshots:
        for each in snapshot.maintenance.occurrences if snapshot.maintenance else ():
            by_span[each.span][snapshot.monitor.source] = each
    found = []
    for span, own in sorted(by_span.items(), reverse=True):
        if len(own) < len(snapshots):
            for source, each in own.items():
                found.append(replace(each, span=span._replace(match=((SOURCE_LABEL, source), *span.match))))
        else:
            outcome = max((each.outcome for each in own.values()), key=SHORTFALLS.__contains__)
            counts = sum(each.failures for each in own.values()), sum(each.trials for each in own.values())
            found.append(Occurrence(span, outcome, *counts))
    return WorkList(found, _earlier(snapshots), sum(snapshot.maintenance_series for snapshot in snapshots))


def work_of_series(snapshot: Snapshot, row: int) -> WorkList:
    try:
        return WorkList(occurrences_of_series(snapshot, [row])[row], _earlier([snapshot], row))
    except RarewatchError as error:
        return WorkList((), _earlier([snapshot], row), error=str(error))


def occurrences_of_series(snapshot: Snapshot, rows: Sequence[int]) -> dict[int, list[Occurrence]]:
    """For each row, the spans that cover it, with its own counts. It may raise RarewatchError."""
    if not (work := snapshot.maintenance):
        return {row: [] for row in rows}
    counts, found = work.counts_of_series(snapshot.ids[list(rows)].tolist()), {}
    for row in rows:
        labels, series = snapshot.labels(row), int(snapshot.ids[row])
        found[row] = [
            replace(each, failures=failures, trials=trials)
            for each in work.occurrences
            if each.span.covers(labels)
            for failures, trials in [counts.get((series, each.span), (0, 0))]
        ]
    return found


def _earlier(snapshots: Sequence[Snapshot], row: int | None = None) -> tuple[float, int, int] | None:
    sealed = [one.maintenance.sealed for one in snapshots if one.maintenance and one.maintenance.sealed]
    if not sealed:
        return None
    failures, trials = map(sum, zip(*(each.total(row) for each in sealed), strict=True))
    return max(each.until for each in sealed), failures, trials
