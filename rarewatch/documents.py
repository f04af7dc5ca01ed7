"""The JSON shapes that the API, `once` and `replay` share.

Counts are Python integers and may pass 2^64, which `json` can write and orjson cannot.
"""

import math
from typing import Any

from rarewatch.display import format_time
from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.monitoring.alerts.links import series_page
from rarewatch.monitoring.maintenance.status import SHORTFALLS, Occurrence
from rarewatch.monitoring.quality_text import QualityNote
from rarewatch.monitoring.snapshot import Health, Snapshot, WindowColumns
from rarewatch.redaction import redact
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
        "doubtful_failures": columns.doubtful_at(row),
        "observed": failures / trials if trials and not stale else None,
        "lower": None if stale else float(columns.lower[row]),
        "upper": None if stale else float(columns.upper[row]),
        "threshold": None if math.isnan(threshold) else threshold,
        "verdict": STALE if stale else Verdict(int(columns.verdict[row])).word,
        "method": columns.window.method,
        "confidence": monitor.confidence,
        "one_sided": monitor.one_sided,
        "burst": monitor.burst,
        "undeclared_burst": int(snapshot.undeclared_burst[row]) or None,
        "under_maintenance": bool(snapshot.maintenance and snapshot.maintenance.under[row]),
        "excluded_seconds": 0.0 if columns.excluded is None else round(float(columns.excluded[row]), 3),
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


def incident_document(note: QualityNote) -> dict[str, Any]:
    return {
        "kind": note.incident.kind,
        "reason": note.incident.reason or None,
        "amount": round(note.amount),
        "series": note.series,
        "last": time_or_null(note.last_at),
        "text": note.text,
    }


def occurrence_document(occurrence: Occurrence) -> dict[str, Any]:
    """Describe one span of maintenance, with the counts that it left out."""
    span = occurrence.span
    return {
        "reason": span.reason,
        "start": format_time(span.start),
        "end": format_time(span.end),
        "match": dict(span.match),
        "counts": "exclude" if span.excludes else "keep",
        "outcome": occurrence.outcome.value,
        "failures": occurrence.failures,
        "trials": occurrence.trials,
        "shortfall": SHORTFALLS.get(occurrence.outcome),
    }


def sealed_document(snapshot: Snapshot, row: int | None = None) -> dict[str, Any] | None:
    """Describe what was left out too long ago to be listed: of one series, or of all."""
    if not snapshot.maintenance or not (sealed := snapshot.maintenance.sealed):
        return None
    failures, trials = sealed.total(row)
    return {"until": format_time(sealed.until), "failures": failures, "trials": trials}


def feed_document(health: Health) -> dict[str, Any]:
    """Describe what a monitor's good polls may lack: trials, series or increases."""
    return {
        "last_data": time_or_null(health.last_data_at),
        "silent": health.silent_for is not None,
        "silent_for_seconds": health.silent_for,
        "series_left_out": health.series_left_out,
        "skips": [redact(message) for message in health.skips],
        "advice": [redact(sentence) for sentence in health.advice],
    }


def time_or_null(timestamp: float | None) -> str | None:
    return None if timestamp is None or math.isnan(timestamp) else format_time(timestamp)
