"""Records what went wrong with each series' data, so that people can judge whether to trust its counts."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.series.counts import Floats, Indexes

_PREFIX = "quality/"


class SkipReason(StrEnum):
    """Why an increase was not counted, or not counted whole. The values are a metric's `reason` label."""

    FELL = "fell"
    LASTING_DROP = "lasting_drop"
    JUMPED_BACK = "jumped_back"
    HIDDEN_RESTART = "hidden_restart"
    HIDDEN_WRAP = "hidden_wrap"
    OVER_MAX_RATE = "over_max_rate"
    NOT_A_TOTAL = "not_a_total"
    MIXED_COUNTERS = "mixed_counters"
    FAILURES_ABOVE_TRIALS = "failures_above_trials"
    TIME_AHEAD = "time_ahead"
    OLDER_TIME = "older_time"
    NEW_BASELINE = "new_baseline"
    COUNTER_MISSING = "counter_missing"
    MAX_SERIES = "max_series"
    RECOUNT_FAILED = "recount_failed"


class Incident(NamedTuple):
    """A kind of thing that can happen to a series' data."""

    kind: str
    """`restart`, `skipped`, `rejected` or `late`."""
    reason: str = ""
    """A `SkipReason`, a `RejectReason`, or for late rows `failures` or `trials`."""


Incidents = dict[Incident, tuple[Indexes, Floats | float]]
"""For each kind of incident, the distinct rows that had it, and how much of it each had."""

RESTART = Incident("restart")
LATE_FAILURES, LATE_TRIALS = Incident("late", "failures"), Incident("late", "trials")


class IncidentColumns(NamedTuple):
    """How much of one kind of incident each series has had since it was first seen, and when it last did."""

    amount: Floats
    last_at: Floats


def last_refused_at(table: Columns) -> Floats:
    """When each series last had a rejected row, or failures above its trials. NaN if it never had."""
    latest = np.full(table.size, np.nan)
    for (kind, reason), columns in DataQuality(table).columns().items():
        if kind == "rejected" or reason == SkipReason.FAILURES_ABOVE_TRIALS:
            latest = np.fmax(latest, columns.last_at)
    return latest


class DataQuality:
    """Counts incidents by series. A kind of incident gets its columns only once it has happened."""

    def __init__(self, table: Columns) -> None:
        self._table = table
        self._names: dict[Incident, str] = {}
        for name in list(table.arrays):
            if name.startswith(_PREFIX):
                self._declare(Incident(*name.split("/")[1:3]))

    def record(self, incident: Incident, rows: Indexes, now: float, amount: Any = 1.0) -> None:
        """The rows must be distinct."""
        if rows.size:
            name = self._names.get(incident) or self._declare(incident)
            self._table.assign(name + "amount", rows, self._table[name + "amount"][rows] + amount)
            self._table.assign(name + "at", rows, now)

    def columns(self) -> Mapping[Incident, IncidentColumns]:
        return {
            incident: IncidentColumns(self._table[name + "amount"], self._table[name + "at"])
            for incident, name in self._names.items()
        }

    def _declare(self, incident: Incident) -> str:
        name = self._names[incident] = f"{_PREFIX}{incident.kind}/{incident.reason}/"
        self._table.declare(name + "amount", 0.0)
        self._table.declare_time(name + "at")
        return name
