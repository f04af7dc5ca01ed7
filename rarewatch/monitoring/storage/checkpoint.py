"""The one record that holds a monitor's present state, and from which all others are found."""

from collections.abc import Sequence

from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.monitoring.alerts.evaluator import end_saved_rules
from rarewatch.monitoring.alerts.messages import resolved_alert
from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.storage.archive import Archive, Record
from rarewatch.settings import Rule

HEAD = "head"


def open_columns(head: Record, labels: Sequence[str], archive: Archive) -> tuple[SeriesTable, Columns]:
    """The columns with a row for each series, and those with one row for the monitor itself."""
    series, own = (
        {name.removeprefix(prefix): column for name, column in head.items() if name.startswith(prefix)}
        for prefix in ("series/", "own/")
    )
    return SeriesTable(labels, archive, series, head.get("next_id", 0)), Columns(1, own)


def column_fields(series: SeriesTable, own: Columns) -> Record:
    return {
        "labels": series.labels,
        "next_id": series.next_id,
        **{f"series/{name}": column for name, column in series.arrays.items()},
        **{f"own/{name}": column for name, column in own.arrays.items()},
    }


def end_dropped_rules(
    monitor: str, head: Record, series: SeriesTable, own: Columns, keep: tuple[Rule, ...], now: float
) -> list[Alert]:
    alerts = []
    for ending in end_saved_rules(head.get("rules", []), series, own, keep):
        labels = dict(zip(series.labels, series.keys[ending.row], strict=True)) if ending.row >= 0 else {}
        alerts.append(resolved_alert(monitor, "", ending.rule, labels, (ending.fired_at, now), ending.reason))
    return alerts


def retire(monitor: str, archive: Archive, now: float) -> list[Alert]:
    """End the alerts of a monitor that the settings no longer have.

    Its history stays for `forget_after`, in case it was taken out by mistake.
    """
    head = archive.get(HEAD)
    if head is None:
        return []
    if head["rules"]:
        series, own = open_columns(head, head["labels"], archive)
        alerts = end_dropped_rules(monitor, head, series, own, (), now)
        rest = {name: value for name, value in head.items() if not name.startswith(("series/", "own/"))}
        archive.put(HEAD, {**rest, **column_fields(series, own), "rules": []})
        return alerts
    if now - head["saved_at"] > head["forget_after"]:
        archive.clear()
    return []
