"""The incidents in a monitor's data, as the pages and the API name them and filter by them."""

from collections.abc import Collection

from rarewatch.monitoring.quality import LATE_FAILURES, LATE_TRIALS, RESTART, Incident, SkipReason
from rarewatch.monitoring.readings import RejectReason
from rarewatch.monitoring.series.counts import Mask
from rarewatch.monitoring.snapshot import Snapshot

KIND_NAMES = {
    "restart": "restarts",
    "skipped": "skipped increases",
    "late": "late rows",
    "rejected": "rejected rows",
}


def incident_filter(incident: Incident) -> str:
    """The value of the `incident` parameter that chooses the series with this incident."""
    return ".".join(filter(None, incident))


INCIDENT_FILTERS = (
    "any",
    *KIND_NAMES,
    "bursts",
    "maintenance",
    *(incident_filter(Incident("skipped", reason)) for reason in SkipReason),
    *map(incident_filter, (LATE_FAILURES, LATE_TRIALS)),
    *(incident_filter(Incident("rejected", reason)) for reason in RejectReason),
)


def affected_series(snapshot: Snapshot, filters: Collection[str]) -> Mask:
    """The series that have had an incident that any of these filters chooses.

    `bursts` and `maintenance` choose those that are bursty, or under maintenance, now. Neither is a fault of
    the data, so `any` leaves them out.
    """
    affected = (snapshot.undeclared_burst > 0) & ("bursts" in filters)
    if snapshot.maintenance and "maintenance" in filters:
        affected |= snapshot.maintenance.under
    for incident, columns in snapshot.incidents.items():
        if any(name in filters for name in ("any", incident.kind, incident_filter(incident))):
            affected |= columns.amount > 0
    return affected


def incident_noun(incident: Incident) -> str:
    """What the incident's amount counts, in the singular."""
    if incident.kind == "late":
        return f"late {incident.reason.removesuffix('s')}"
    return KIND_NAMES[incident.kind].removesuffix("s")


def incidents_of_no_series(snapshot: Snapshot) -> dict[Incident, float]:
    """The least amounts that this process has counted and that no present series accounts for.

    They belong to series that have gone or found no room, or to rows whose labels were unusable.
    """
    health = snapshot.health
    totals: dict[Incident, float] = {
        RESTART: health.counter_resets,
        **{Incident("skipped", reason): count for reason, count in health.increases_skipped.items()},
        LATE_FAILURES: health.late_failures,
        LATE_TRIALS: health.late_trials,
        **{Incident("rejected", reason): count for reason, count in health.rows_rejected.items()},
    }
    for incident, columns in snapshot.incidents.items():
        totals[incident] = totals.get(incident, 0) - float(columns.amount.sum())
    return {incident: amount for incident, amount in totals.items() if amount >= 1}
