"""Puts a series' verdict into words that a woken person understands."""

from collections.abc import Collection

from rarewatch.display import (
    format_confidence,
    format_count,
    format_counted,
    format_duration,
)
from rarewatch.monitoring.quality_text import doubtful_warning
from rarewatch.monitoring.snapshot import ActiveAlerts, Snapshot, WindowColumns
from rarewatch.monitoring.windows.rolling import RESOLUTION
from rarewatch.stats.verdict import Verdict

_GROWING = {
    "snapshot": "in the latest snapshot",
    "all": "since it was first seen",
    "day": "today",
    "week": "this week",
    "month": "this month",
}


def verdict_sentence(snapshot: Snapshot, row: int, columns: WindowColumns) -> str:
    if snapshot.stale[row]:
        age = snapshot.taken_at - snapshot.data_at[row]
        return (
            f"No usable data {f'for {format_duration(age)}' if age >= 0 else 'yet'}, so the rate is unknown."
        )
    threshold, unit = float(snapshot.threshold[row]), snapshot.monitor.unit
    goal, span = f"the {unit.goal} {unit.threshold(threshold)}", _span(columns, row)
    # Plain numbers are much quicker to compare and format than NumPy's, which counts in a flood.
    failures, trials, verdict = (
        columns.failures.item(row),
        columns.trials.item(row),
        columns.verdict.item(row),
    )
    if trials == 0:
        return f"No trials {span}, so compliance with {goal} cannot be shown."
    lower, upper = columns.lower.item(row), columns.upper.item(row)
    if verdict == Verdict.BREACHED:
        bound, relation = ("at most", "under") if unit.of_success else ("at least", "over")
        claim = f"{bound} {unit.best(lower, threshold)}, {relation} {goal}"
    elif verdict == Verdict.COMPLIANT:
        bound, relation = ("at least", "which meets") if unit.of_success else ("at most", "within")
        claim = f"{bound} {unit.worst(upper, threshold)}, {relation} {goal}"
    else:
        between = " and ".join(unit.limits(lower, upper, threshold))
        claim = f"between {between}, so compliance with {goal} cannot be shown"
    counts = counts_phrase(failures, trials)
    confidence = f"{format_confidence(snapshot.monitor.confidence)} confidence"
    if snapshot.monitor.one_sided and verdict == Verdict.UNDECIDED:
        confidence += " in each limit alone,"
    sentence = f"{counts} {span}. With {confidence} the {unit.noun} is {claim}."
    return f"{sentence} {doubtful_warning(doubtful)}" if (doubtful := columns.doubtful_at(row)) else sentence


def window_alert_sentence(
    snapshot: Snapshot, alerts: ActiveAlerts, position: int, holds_at: Collection[Verdict]
) -> str:
    """The verdict behind an alert on a window. It says so if the alert is only being kept firing."""
    assert alerts.rows is not None
    row, columns = int(alerts.rows[position]), snapshot.window(alerts.rule.window)
    sentence = verdict_sentence(snapshot, row, columns)
    holds = columns.verdict.item(row) in holds_at and not snapshot.stale[row]
    met = "meets the objective" if snapshot.monitor.unit.of_success else "is within the threshold"
    until = f"until the observed rate {met}" if alerts.rule.until else "for now"
    return sentence if holds else f"{sentence} The alert holds {until}."


def burst_warning(size: float) -> str:
    return f"Its failures come in bursts of about {format_count(size)}, so the limits may be too narrow."


def _span(columns: WindowColumns, row: int) -> str:
    window, excluded = columns.window, 0.0 if columns.excluded is None else columns.excluded.item(row)
    remarks = [f"leaving out {format_duration(excluded)} of maintenance"] if excluded >= 1 else []
    if window.length and (watched := columns.watched.item(row)) + excluded < window.length * (1 - RESOLUTION):
        remarks.insert(0, f"watched for {format_duration(watched)} so far")
    span = f"over {window.name}" if window.length else _GROWING[window.name]
    return f"{span} ({', '.join(remarks)})" if remarks else span


def counts_phrase(failures: float, trials: float) -> str:
    return f"{format_counted(failures, 'failure')} in {format_counted(trials, 'trial')}"
