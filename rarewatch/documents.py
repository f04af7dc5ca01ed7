"""The JSON shapes that the API, `once` and `replay` share.

Counts are Python integers and may pass 2^64, which `json` can write and orjson cannot.
"""

import math
from typing import Any

from rarewatch.display import format_time
from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.monitoring.alerts.links import series_page
from rarewatch.monitoring.snapshot import Snapshot, WindowColumns
from rarewatch.stats.verdict import Verdict

STALE = "stale"
"""Shown in place of the verdict while the limits are withdrawn."""


def series_document(snapshot: Snapshot, row: int, window_columns: WindowColumns) -> dict[str, Any]:
    """Describe one window of one series. If it is stale, it has its last counts but no rate or limits."""
    columns, monitor, labels = window_columns, snapshot.monitor, snapshot.labels(row)
    stale = bool(snapshot.stale[row])
    failures, trials = int(columns.failures[row]), int(columns.trials[row])
    threshold = float(snapshot.threshold[row])
    return {
        "monitor": monitor.name,
        "window": columns.window.name,
        "labels": labels,
        "failures": failures,
        "trials": trials,
        "observed": failures / trials if trials and not stale else None,
        "lower": None if stale else float(columns.lower[row]),
        "upper": None if stale else float(columns.upper[row]),
        "threshold": None if math.isnan(threshold) else threshold,
        "verdict": STALE if stale else Verdict(int(columns.verdict[row])).word,
        "method": columns.window.method,
        "confidence": monitor.confidence,
        "one_sided": monitor.one_sided,
        "burst": monitor.burst,
        "last_data": time_or_null(float(snapshot.data_at[row])),
        "page": series_page(monitor.name, labels, columns.window.name),
    }


def alert_document(alert: Alert) -> dict[str, Any]:
    return {
        "alertname": alert.labels["alertname"],
        "labels": dict(alert.labels),
        "annotations": dict(alert.annotations),
        "state": alert.state,
        "started": format_time(alert.started_at),
        "ended": time_or_null(alert.ended_at),
        "reason": alert.reason.value if alert.reason else None,
        "page": alert.page,
    }


def time_or_null(timestamp: float | None) -> str | None:
    return None if timestamp is None or math.isnan(timestamp) else format_time(timestamp)
