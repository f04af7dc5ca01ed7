"""Gathers the data that each status page shows. The templates lay it out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rarewatch.display import format_labels
from rarewatch.errors import RarewatchError
from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.monitoring.alerts.wording import verdict_sentence
from rarewatch.monitoring.quality_text import quality_notes, why_stale
from rarewatch.monitoring.snapshot import Snapshot
from rarewatch.settings import SOURCE_LABEL
from rarewatch.web.history import select_history, series_history
from rarewatch.web.incidents import affected_series, incidents_of_no_series
from rarewatch.web.maintenance import work_of_monitor, work_of_series
from rarewatch.web.pages.charts import alert_marks, trend_chart
from rarewatch.web.pages.doubtful import doubtful_cure, with_doubtful
from rarewatch.web.pages.forecast import allowed_failures, budgets, forecast
from rarewatch.web.parameters import Page, Parameters, RequestError, find_monitor, window_names
from rarewatch.web.registry import SnapshotRegistry
from rarewatch.web.selection import count_alerts, select_alerts, select_series, series_alerts
from rarewatch.web.series_status import (
    STATUS_BY_SLUG,
    WORST_FIRST,
    SeriesStatus,
    SeriesWindow,
    count_compliant_in_doubt,
    count_series,
)

Context = dict[str, Any]

_ROWS = 50
_OVERVIEW_MONITORS = 8
_OVERVIEW_ALERTS = 3


@dataclass(frozen=True)
class _MonitorSummary:
    """One monitor with its series counted by status, and its number of firing alerts."""

    snapshot: Snapshot
    counts: dict[SeriesStatus, int]
    firing: int
    compliant_in_doubt: int

    @classmethod
    def of(cls, snapshot: Snapshot) -> "_MonitorSummary":
        return cls(
            snapshot,
            count_series(snapshot),
            count_alerts(snapshot)["firing"],
            count_compliant_in_doubt(snapshot),
        )

    @property
    def sort_key(self) -> tuple[int, ...]:
        health = self.snapshot.health
        lacks_data = health.silent_for is not None or health.series_left_out > 0
        *unproven, compliant = self.counts.values()
        return (
            self.counts[SeriesStatus.BREACHED],
            not health.up,
            lacks_data,
            *unproven,
            self.compliant_in_doubt,
            compliant,
        )


def overview(registry: SnapshotRegistry, parameters: Parameters) -> Context:
    snapshots = registry.snapshots()
    summaries = _summaries(list(snapshots.values()))
    return {
        **_page_summary(summaries),
        **_series_list(parameters.monitors(snapshots), parameters),
        "monitors": summaries[:_OVERVIEW_MONITORS],
        "monitor_names": _names(snapshots),
        "listed": len(summaries),
        "windows": window_names(snapshots.values()),
    }


def monitor(registry: SnapshotRegistry, parameters: Parameters, name: str) -> Context:
    snapshot, *_ = snapshots = find_monitor(registry.snapshots(), name)
    if snapshot.monitor.id != name:
        return _all_sources(snapshots, parameters)
    summary = _page_summary([_MonitorSummary.of(snapshot)])
    # An alert about the whole monitor links to this page, so always show it first.
    own = [alert for alert in series_alerts(snapshot, row=None) if alert.state == "firing"]
    return {
        **summary,
        "top_alerts": own + [alert for alert in summary["top_alerts"] if alert not in own],
        **_series_list([snapshot], parameters),
        "snapshot": snapshot,
        "windows": window_names([snapshot]),
        "notes": quality_notes(snapshot),
        "work": work_of_monitor([snapshot]),
        "of_no_series": incidents_of_no_series(snapshot),
        "affected": int(affected_series(snapshot, ["any"]).sum()),
    }


def _all_sources(snapshots: Sequence[Snapshot], parameters: Parameters) -> Context:
    summaries = _summaries(snapshots)
    return {
        **_page_summary(summaries),
        **_series_list(snapshots, parameters),
        "snapshot": snapshots[0],
        "work": work_of_monitor(snapshots),
        "sources": summaries[:_OVERVIEW_MONITORS],
        "windows": window_names(snapshots),
    }


def monitors(registry: SnapshotRegistry, parameters: Parameters) -> Context:
    terms = parameters.search().terms
    found = [
        one for name, one in registry.snapshots().items() if all(term in name.casefold() for term in terms)
    ]
    offset, limit = parameters.paging(_ROWS)
    return {"page": Page(_summaries(found)[offset : offset + limit], len(found), offset, limit)}


def alerts(registry: SnapshotRegistry, parameters: Parameters) -> Context:
    snapshots = registry.snapshots()
    page = select_alerts(parameters.monitors(snapshots), parameters, _ROWS)
    return {"page": page, "monitor_names": _names(snapshots)}


def history(registry: SnapshotRegistry, parameters: Parameters) -> Context:
    snapshots, ended = registry.snapshots(), select_history(registry, parameters, _ROWS)
    return {
        "ended": ended,
        "firing": sum(count_alerts(snapshot)["firing"] for snapshot in snapshots.values()),
        "monitor_names": sorted({*_names(snapshots), *ended.monitor_names}),
    }


def series(registry: SnapshotRegistry, parameters: Parameters, name: str) -> Context:
    snapshots = find_monitor(registry.snapshots(), name)
    source = parameters.one(SOURCE_LABEL)
    snapshot = next((one for one in snapshots if one.monitor.source == source), snapshots[0])
    row = _find_row(snapshot, parameters)
    windows = [SeriesWindow(snapshot, row, columns) for columns in snapshot.windows]
    # The link in an old alert may name a window that has since been removed.
    asked = [one for one in windows if one.columns.window.name == parameters.one("window")]
    shown = max(asked or windows, key=lambda one: one.status)
    chart = chart_error = None
    try:
        trend = registry.trend(snapshot, row, shown.columns.window.name)
        chart = trend_chart(with_doubtful(trend, shown), snapshot.counted_to, shown.unit)
    except RarewatchError as error:
        chart_error = str(error)
    active, ended = series_alerts(snapshot, row), series_history(registry, snapshot, row)
    fired = [*(alert for alert in active if alert.state != "pending"), *ended.page.items]
    return {
        "snapshot": snapshot,
        "series": shown,
        "windows": windows,
        "sentence": verdict_sentence(snapshot, row, shown.columns),
        "budgets": budgets(shown) if shown.has_limits else None,
        "allowed_failures": allowed_failures(shown) if shown.has_limits else None,
        "forecast": forecast(shown)
        if shown.status in (SeriesStatus.UNDECIDED, SeriesStatus.NO_TRAFFIC)
        else [],
        "doubtful_cure": doubtful_cure(shown),
        "chart": chart,
        "chart_error": chart_error,
        "work": work_of_series(snapshot, row),
        "alerts": active,
        "ended": ended,
        "marks": alert_marks(chart, fired) if chart else {},
        "notes": quality_notes(snapshot, row),
        "stale_reason": why_stale(snapshot, row) if snapshot.stale[row] else None,
    }


def _find_row(snapshot: Snapshot, parameters: Parameters) -> int:
    labels = {name: parameters.one(name) for name in snapshot.monitor.labels}
    try:
        return snapshot.keys.index(tuple(labels.values()))
    except ValueError:
        raise RequestError(
            f"{snapshot.monitor.name} has no series {format_labels(labels) or 'without labels'} now. "
            "A series leaves when its query stops returning it, which is no proof of recovery.",
            404,
        ) from None


def _names(snapshots: Mapping[str, Snapshot]) -> list[str]:
    return list(dict.fromkeys(snapshot.monitor.name for snapshot in snapshots.values()))


def _summaries(snapshots: Sequence[Snapshot]) -> list[_MonitorSummary]:
    return sorted(map(_MonitorSummary.of, snapshots), key=lambda summary: summary.sort_key, reverse=True)


def _page_summary(summaries: Sequence[_MonitorSummary]) -> Context:
    snapshots = [summary.snapshot for summary in summaries]
    firing = select_alerts(snapshots, Parameters([("state", "firing")]), _ROWS)
    return {
        "counts": {status: sum(one.counts[status] for one in summaries) for status in WORST_FIRST},
        "failing": sum(not one.health.up and one.health.polled_at is not None for one in snapshots),
        "waiting": sum(one.health.polled_at is None for one in snapshots),
        "silent": sum(one.health.silent_for is not None and not one.health.stale for one in snapshots),
        "left_out": sum(one.health.series_left_out for one in snapshots),
        "compliant_in_doubt": sum(one.compliant_in_doubt for one in summaries),
        "only_objectives": {one.monitor.unit.of_success for one in snapshots} == {True},
        "firing": firing,
        "top_alerts": _first_of_each_series(firing.items)[:_OVERVIEW_ALERTS],
    }


def _first_of_each_series(alerts: Sequence[Alert]) -> list[Alert]:
    """Keep one alert for each series. A bad series fires on every window and would crowd out the others."""
    first: dict[frozenset[tuple[str, str]], Alert] = {}
    for alert in alerts:
        identity = (
            pair for pair in alert.labels.items() if pair[0] not in ("alertname", "window", "severity")
        )
        first.setdefault(frozenset(identity), alert)
    return list(first.values())


def _series_list(snapshots: Sequence[Snapshot], parameters: Parameters) -> Context:
    wanted = [STATUS_BY_SLUG[slug] for slug in parameters.every("show", STATUS_BY_SLUG)]
    page = select_series(snapshots, parameters, wanted, _ROWS, worst_first=True, worst_window_only=True)
    return {"page": page}
