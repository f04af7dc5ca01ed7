"""The status that pages show for a series: its verdict, or that it is stale or has no traffic."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rarewatch.display import RateUnit
from rarewatch.monitoring.alerts.conditions import CONDITIONS
from rarewatch.monitoring.series.counts import Floats
from rarewatch.monitoring.snapshot import Snapshot, WindowColumns


class SeriesStatus(IntEnum):
    """How a series is shown. Larger is worse. NO_TRAFFIC is the undecided verdict with no trials at all."""

    COMPLIANT = 0
    NO_TRAFFIC = 1
    UNDECIDED = 2
    STALE = 3
    BREACHED = 4

    @property
    def word(self) -> str:
        return self.name.lower().replace("_", " ")

    @property
    def slug(self) -> str:
        return self.name.lower().replace("_", "-")


WORST_FIRST = tuple(reversed(SeriesStatus))
STATUS_BY_SLUG = {status.slug: status for status in WORST_FIRST}
STATUS_BY_ALERTNAME = {
    f"Rarewatch{when.capitalize()}": STATUS_BY_SLUG[kind.shown_as] for when, kind in CONDITIONS.items()
}
"""For each kind of alert, the status whose colour and icon its badge has."""
_BY_VERDICT = np.array([SeriesStatus.COMPLIANT, SeriesStatus.UNDECIDED, SeriesStatus.BREACHED], dtype=np.int8)
_DECADES = 400
"""Larger than the absolute base-10 logarithm of any double, so that scores of two statuses never overlap."""


def statuses(verdict: NDArray[np.int8], trials: NDArray[np.generic]) -> NDArray[np.int8]:
    return np.where(trials == 0, np.int8(SeriesStatus.NO_TRAFFIC), _BY_VERDICT[verdict])


def window_statuses(snapshot: Snapshot, columns: WindowColumns) -> NDArray[np.int8]:
    return np.where(snapshot.stale, np.int8(SeriesStatus.STALE), statuses(columns.verdict, columns.trials))


def sort_scores(snapshot: Snapshot, columns: WindowColumns) -> Floats:
    """Return a score for each series that is larger for worse ones: by status, then against the threshold.

    Within a status, breached series are ordered by their lower limit and compliant ones by their upper limit,
    each relative to the threshold. Among the undecided, those with failures come first, by their observed
    rate. Among the compliant, those with undeclared bursts come first.
    """
    status = window_statuses(snapshot, columns)
    observed = columns.failures.astype(np.float64) / np.maximum(columns.trials.astype(np.float64), 1)
    suspect = (status == SeriesStatus.UNDECIDED) & (observed > 0)
    rate = np.where(
        status == SeriesStatus.BREACHED, columns.lower, np.where(suspect, observed, columns.upper)
    )
    distance = np.where(snapshot.stale, 0, np.log10(rate) - np.log10(snapshot.threshold))
    suspect |= (status == SeriesStatus.COMPLIANT) & (snapshot.undeclared_burst > 0)
    return np.asarray((status * 2.0 + suspect) * 2 * _DECADES + distance)


def count_compliant_in_doubt(snapshot: Snapshot) -> int:
    """Count the series that are compliant in every window, but have undeclared bursts."""
    if not snapshot.bursty_series:
        return 0
    return int(
        np.count_nonzero(snapshot.undeclared_burst[_worst_statuses(snapshot) == SeriesStatus.COMPLIANT])
    )


def count_series(snapshot: Snapshot) -> dict[SeriesStatus, int]:
    """Count the series by status. Each counts once, with the status of its worst window."""
    counts = np.bincount(_worst_statuses(snapshot), minlength=len(SeriesStatus)).tolist()
    return {status: counts[status] for status in WORST_FIRST}


def _worst_statuses(snapshot: Snapshot) -> NDArray[np.int8]:
    return np.asarray(np.maximum.reduce([window_statuses(snapshot, columns) for columns in snapshot.windows]))


@dataclass(frozen=True)
class SeriesWindow:
    """One window of one series."""

    snapshot: Snapshot
    row: int
    columns: WindowColumns

    @cached_property
    def status(self) -> SeriesStatus:
        if self.snapshot.stale[self.row]:
            return SeriesStatus.STALE
        return (
            SeriesStatus(_BY_VERDICT[self.columns.verdict[self.row]])
            if self.trials
            else SeriesStatus.NO_TRAFFIC
        )

    @property
    def has_limits(self) -> bool:
        return self.status not in (SeriesStatus.STALE, SeriesStatus.NO_TRAFFIC)

    @property
    def undeclared_burst(self) -> float:
        return float(self.snapshot.undeclared_burst[self.row])

    @property
    def is_in_doubt(self) -> bool:
        """Whether its verdict rests on limits that may be too narrow."""
        return self.undeclared_burst > 0 and self.status in (SeriesStatus.COMPLIANT, SeriesStatus.BREACHED)

    @property
    def word(self) -> str:
        return self.status.word + "?" * self.is_in_doubt

    @property
    def look(self) -> SeriesStatus:
        """The status whose colour and icon it has. A compliant series in doubt is never green."""
        return (
            SeriesStatus.UNDECIDED
            if self.is_in_doubt and self.status == SeriesStatus.COMPLIANT
            else self.status
        )

    @property
    def labels(self) -> dict[str, str]:
        return self.snapshot.labels(self.row)

    @property
    def failures(self) -> int:
        return int(self.columns.failures[self.row])

    @property
    def trials(self) -> int:
        return int(self.columns.trials[self.row])

    @property
    def doubtful(self) -> int:
        """The most failures that its rejected rows may have held."""
        return self.columns.doubtful_at(self.row)

    @property
    def observed(self) -> float:
        return self.failures / self.trials

    @property
    def lower(self) -> float:
        return float(self.columns.lower[self.row])

    @property
    def upper(self) -> float:
        return float(self.columns.upper[self.row])

    @property
    def threshold(self) -> float:
        return float(self.snapshot.threshold[self.row])

    @property
    def unit(self) -> RateUnit:
        return self.snapshot.monitor.unit

    @property
    def goal(self) -> str:
        """The threshold as the user typed it, with its name: `threshold 1%` or `objective 99.9%`."""
        known = not np.isnan(self.threshold)
        return f"{self.unit.goal} {self.unit.threshold(self.threshold) if known else 'unknown'}"

    @property
    def limits(self) -> tuple[str, str]:
        """Both limits in the user's unit, rounded outward, with the smaller number first."""
        return self.unit.limits(self.lower, self.upper, self.threshold)

    @property
    def excluded(self) -> float:
        return 0.0 if self.columns.excluded is None else float(self.columns.excluded[self.row])

    @property
    def is_under_maintenance(self) -> bool:
        return bool(self.snapshot.maintenance and self.snapshot.maintenance.under[self.row])

    @property
    def watched(self) -> float:
        return float(self.columns.watched[self.row])

    @property
    def data_at(self) -> float:
        return float(self.snapshot.data_at[self.row])
