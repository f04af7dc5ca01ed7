"""Verdicts and alerts in words that a woken person understands."""

from collections.abc import Iterator, Mapping

from rarewatch.display import (
    format_confidence,
    format_counted,
    format_duration,
    format_labels,
    format_lower,
    format_threshold,
    format_upper,
)
from rarewatch.monitoring.alerts.alert import Alert, EndReason
from rarewatch.monitoring.alerts.links import monitor_page, series_page
from rarewatch.monitoring.snapshot import ActiveAlerts, Snapshot, WindowColumns
from rarewatch.settings import Rule
from rarewatch.stats.verdict import Verdict

_GROWING = {
    "snapshot": "in the latest snapshot",
    "all": "since it was first seen",
    "day": "today",
    "week": "this week",
    "month": "this month",
}

_ENDINGS = {
    EndReason.NOW_COMPLIANT: "Now compliant.",
    EndReason.EVIDENCE_AGED_OUT: "The evidence aged out; this is no proof of recovery.",
    EndReason.NO_LONGER_PROVEN: "The breach is no longer proven; this is no proof of recovery.",
    EndReason.PERIOD_ENDED: "The period ended, and counting has started again.",
    EndReason.SURGE_OVER: "The surge is over.",
    EndReason.DATA_IS_BACK: "Data is back: polls are good again.",
    EndReason.SERIES_GONE: "Series gone: the query no longer returns it. This is no proof of recovery.",
    EndReason.SETTINGS_CHANGED: "The settings changed, which ends this alert. This is no proof of recovery.",
}


def verdict_sentence(snapshot: Snapshot, row: int, columns: WindowColumns) -> str:
    if snapshot.stale[row]:
        age = snapshot.taken_at - snapshot.data_at[row]
        return (
            f"No usable data {f'for {format_duration(age)}' if age >= 0 else 'yet'}, so the rate is unknown."
        )
    threshold = float(snapshot.threshold[row])
    goal, span = f"the threshold {format_threshold(threshold)}", _span(columns, row)
    if columns.trials[row] == 0:
        return f"No trials {span}, so compliance with {goal} cannot be shown."
    lower, upper = format_lower(columns.lower[row], threshold), format_upper(columns.upper[row], threshold)
    if columns.verdict[row] == Verdict.BREACHED:
        claim = f"at least {lower}, over {goal}"
    elif columns.verdict[row] == Verdict.COMPLIANT:
        claim = f"at most {upper}, within {goal}"
    else:
        claim = f"between {lower} and {upper}, so compliance with {goal} cannot be shown"
    counts = _counts(columns.failures[row], columns.trials[row])
    confidence = f"{format_confidence(snapshot.monitor.confidence)} confidence"
    if snapshot.monitor.one_sided and columns.verdict[row] == Verdict.UNDECIDED:
        confidence += " in each limit alone,"
    return f"{counts} {span}. With {confidence} the rate is {claim}."


def active_alerts(snapshot: Snapshot) -> Iterator[Alert]:
    for group in snapshot.alerts:
        for position in range(len(group.rows)):
            yield alert_at(snapshot, group, position)


def alert_at(snapshot: Snapshot, group: ActiveAlerts, position: int) -> Alert:
    rule, row, monitor = group.rule, int(group.rows[position]), snapshot.monitor
    series = snapshot.labels(row) if row >= 0 else {}
    summary = _summary(monitor.name, series, _explain(snapshot, group, position))
    return Alert(
        labels=_labels(monitor.name, rule, series),
        annotations=_annotations(summary, monitor.description, rule),
        state="firing" if group.firing[position] else "pending",
        started_at=float(group.started_at[position]),
        page=_page(monitor.name, rule, series),
    )


def resolved_alert(
    monitor: str,
    description: str,
    rule: Rule,
    series: Mapping[str, str],
    times: tuple[float, float],
    reason: EndReason,
    detail: str = "",
) -> Alert:
    summary = _summary(monitor, series, f"{_ENDINGS[reason]} {detail}".rstrip())
    return Alert(
        labels=_labels(monitor, rule, series),
        annotations={**_annotations(summary, description, rule), "summary": summary, "reason": reason.value},
        state="resolved",
        started_at=min(times),
        page=_page(monitor, rule, series),
        ended_at=times[1],
        reason=reason,
    )


def _explain(snapshot: Snapshot, group: ActiveAlerts, position: int) -> str:
    rule, row, health = group.rule, int(group.rows[position]), snapshot.health
    if rule.when == "stale":
        if not health.stale:
            return "Polls are good again."
        since = health.last_success_at
        silence = "yet" if since is None else f"for {format_duration(snapshot.taken_at - since)}"
        cause = f"The last poll failed: {health.error}" if health.error else "The query has not returned."
        return f"No good poll {silence}, so the rates are unknown. {cause}"
    if group.surge:
        counts = _counts(group.surge.failures[position], group.surge.trials[position])
        above = format_threshold(group.surge.above[position])
        if not group.surge.alarmed[position]:
            return f"There is no longer enough evidence of a rate over {above}. The alert holds for now."
        unknown = " There is no usable data now, so the alert holds." if snapshot.stale[row] else ""
        return f"The failure rate has surged over {above}: lately {counts}.{unknown}"
    columns = snapshot.window(rule.window)
    sentence = verdict_sentence(snapshot, row, columns)
    verdict = columns.verdict[row]
    true = verdict == Verdict.BREACHED if rule.when == "breach" else verdict != Verdict.COMPLIANT
    return sentence if true and not snapshot.stale[row] else f"{sentence} The alert holds for now."


def _span(columns: WindowColumns, row: int) -> str:
    window = columns.window
    if window.length is None:
        return _GROWING[window.name]
    if columns.watched[row] < window.length * 0.98:
        return f"over {window.name} (watched for {format_duration(columns.watched[row])} so far)"
    return f"over {window.name}"


def _counts(failures: float, trials: float) -> str:
    return f"{format_counted(failures, 'failure')} in {format_counted(trials, 'trial')}"


def _summary(monitor: str, series: Mapping[str, str], text: str) -> str:
    return f"{format_labels(series) or monitor}: {text}"


def _labels(monitor: str, rule: Rule, series: Mapping[str, str]) -> dict[str, str]:
    labels = {"alertname": rule.alertname, "monitor": monitor, "window": rule.window, **rule.labels, **series}
    return {name: value for name, value in labels.items() if value}


def _annotations(summary: str, description: str, rule: Rule) -> dict[str, str]:
    return {"summary": summary, **({"description": description} if description else {}), **rule.annotations}


def _page(monitor: str, rule: Rule, series: Mapping[str, str]) -> str:
    return monitor_page(monitor) if rule.when == "stale" else series_page(monitor, series, rule.window)
