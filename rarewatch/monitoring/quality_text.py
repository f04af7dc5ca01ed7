"""Puts what went wrong with the data into words, for alerts, pages and the log."""

import math
from dataclasses import dataclass

import numpy as np

from rarewatch.display import format_counted
from rarewatch.monitoring.quality import Incident, SkipReason
from rarewatch.monitoring.readings import ANY_NUMBER, RejectReason
from rarewatch.monitoring.snapshot import Snapshot
from rarewatch.settings import Monitor

SKIP_TEXTS = {
    SkipReason.FELL: "The counter fell, and no restart or wrap explained it. The reading was set aside.",
    SkipReason.LASTING_DROP: "The counter stayed low, so counting went on from there. One increase was lost.",
    SkipReason.JUMPED_BACK: "The counter jumped back up after a fall. Only what was new was counted.",
    SkipReason.HIDDEN_RESTART: "The counter seems to have restarted in an outage, so that time was left out.",
    SkipReason.HIDDEN_WRAP: "The counter may have wrapped unseen in an outage, so that time was left out.",
    SkipReason.OVER_MAX_RATE: "The trials rose faster than `max_rate`, so that increase was left out.",
    SkipReason.NOT_A_TOTAL: (
        "The failures keep falling while the trials do not, so they are no running total. They may be "
        "cleared on each read. Return a total, or store each reading and use `kind: events`."
    ),
    SkipReason.MIXED_COUNTERS: (
        "The readings keep jumping down and up again, so they seem to come from several counters. Add the "
        "column that tells them apart to `labels` or `sum_over`."
    ),
    SkipReason.FAILURES_ABOVE_TRIALS: "Failures rose by more than trials, so counting waits for the trials.",
    SkipReason.TIME_AHEAD: "The row's `time` jumped ahead. Counting waits for a time that can be trusted.",
    SkipReason.OLDER_TIME: "The row was older than one that is already counted.",
    SkipReason.NEW_BASELINE: (
        "The query, `sum_over` or the source changed, or a series with `trial_rate` came back. "
        "The reading became a new baseline."
    ),
    SkipReason.COUNTER_MISSING: (
        "A counter of this sum had no new reading. The sum lacks its failures and trials until it returns."
    ),
    SkipReason.RECOUNT_FAILED: (
        "A recount kept failing and was given up, so late rows may be missing. The log has the cause."
    ),
    SkipReason.MAX_SERIES: "A new series found no room under `max_series`.",
}

_REJECTION_TEXTS = {
    RejectReason.NULL: "A count was NULL.",
    RejectReason.NOT_A_NUMBER: "A count was not a number.",
    RejectReason.NEGATIVE: "A count was negative.",
    RejectReason.FRACTIONAL: "A count was not a whole number.",
    RejectReason.TOO_LARGE: "A count was over 1e30.",
    RejectReason.FAILURES_ABOVE_TRIALS: "The row had more failures than trials.",
    RejectReason.DUPLICATE: "Several rows had these labels.",
    RejectReason.BAD_THRESHOLD: "The row had no usable threshold.",
    RejectReason.BAD_TIME: "The row had no usable time.",
    RejectReason.LABEL_TOO_LONG: "A label was too long.",
    RejectReason.SATURATED: "The failures counter read its ceiling, so it is stuck or its value is unknown.",
    RejectReason.IMPRECISE: "The column's type is too coarse to show one more failure.",
}


@dataclass(frozen=True)
class QualityNote:
    """One kind of incident that a series, or some series of a monitor, has had."""

    incident: Incident
    amount: float
    """How often it happened. For late rows, how many failures or trials were late."""
    series: int
    last_at: float
    text: str


def incident_text(incident: Incident) -> str:
    match incident.kind:
        case "skipped":
            return SKIP_TEXTS[SkipReason(incident.reason)]
        case "rejected":
            return _REJECTION_TEXTS[RejectReason(incident.reason)]
        case "late":
            return "The rows arrived or changed after their slice was read. A recount added them."
    return "The counter restarted. What it counted between its last reading and the restart is unknown."


def quality_notes(snapshot: Snapshot, row: int | None = None) -> list[QualityNote]:
    """The incidents of one series since it was first seen, or of all present series, the latest first."""
    chosen = slice(None) if row is None else slice(row, row + 1)
    notes = [
        QualityNote(incident, float(amount.sum()), series, float(np.nanmax(last_at)), incident_text(incident))
        for incident, columns in snapshot.incidents.items()
        for amount, last_at in [(columns.amount[chosen], columns.last_at[chosen])]
        if (series := int(np.count_nonzero(amount)))
    ]
    return sorted(notes, key=lambda note: -note.last_at)


def doubtful_warning(failures: int) -> str:
    """Why limits are wider than the counts suggest, as a sentence."""
    held = (
        "any number of failures"
        if failures >= ANY_NUMBER
        else f"up to {format_counted(failures, 'more failure')}"
    )
    return f"Rejected rows may have held {held}, and the limits allow for that."


def burst_cure(monitor: Monitor, size: float) -> str:
    """What to do about bursts of this size, in sentences."""
    cure = f"Set `burst: {size:.0f}` on the monitor, or more if one cause can spoil more trials."
    if any(window.method == "exact" for window in monitor.windows):
        cure += " That needs another `method` than `exact`."
    if any(rule.when == "surge" and not rule.burst for rule in monitor.rules):
        cure += " Until then `surge` may fire falsely, unless it has `burst: any`."
    return f"{cure} `rarewatch replay` shows which pages a larger `burst` would lose."


def why_stale(snapshot: Snapshot, row: int) -> str:
    """Why a stale series has no usable data, as a sentence."""
    if not math.isnan(snapshot.missing_since[row]):
        return "The query no longer returns it."
    notes = [note for note in quality_notes(snapshot, row) if note.incident.kind in ("skipped", "rejected")]
    return notes[0].text if notes and not snapshot.health.stale else "No good poll has brought it."
