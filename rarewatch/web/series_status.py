"""How bad a series looks: its verdict, with stale data and no traffic set apart."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rarewatch.monitoring.series.counts import Floats
from rarewatch.monitoring.snapshot import Snapshot, WindowColumns


class SeriesStatus(IntEnum):
    """Larger is worse. No traffic is the undecided verdict with no trials at all."""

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
_BY_VERDICT = np.array([SeriesStatus.COMPLIANT, SeriesStatus.UNDECIDED, SeriesStatus.BREACHED], dtype=np.int8)
_DECADES = 400
"""More than the logarithm of any double, either way."""


def standings(verdict: NDArray[np.int8], trials: NDArray[np.generic]) -> NDArray[np.int8]:
    return np.where(trials == 0, np.int8(SeriesStatus.NO_TRAFFIC), _BY_VERDICT[verdict])


def window_standings(snapshot: Snapshot, columns: WindowColumns) -> NDArray[np.int8]:
    return np.where(snapshot.stale, np.int8(SeriesStatus.STALE), standings(columns.verdict, columns.trials))


def badness(snapshot: Snapshot, columns: WindowColumns) -> Floats:
    """Sorts by standing, and within one by distance from the threshold.

    That is the lower limit's for the breached and the upper limit's for the compliant. Among the
    undecided, those with failures come first, by their observed rate.
    """
    standing = window_standings(snapshot, columns)
    observed = columns.failures.astype(np.float64) / np.maximum(columns.trials.astype(np.float64), 1)
    suspect = (standing == SeriesStatus.UNDECIDED) & (observed > 0)
    rate = np.where(
        standing == SeriesStatus.BREACHED, columns.lower, np.where(suspect, observed, columns.upper)
    )
    distance = np.where(snapshot.stale, 0, np.log10(rate) - np.log10(snapshot.threshold))
    return np.asarray((standing * 2.0 + suspect) * 2 * _DECADES + distance)


def count_series(snapshot: Snapshot) -> dict[SeriesStatus, int]:
    """Each series counts once, by its worst window."""
    worst = np.maximum.reduce([window_standings(snapshot, columns) for columns in snapshot.windows])
    counts = np.bincount(worst, minlength=len(SeriesStatus)).tolist()
    return {standing: counts[standing] for standing in WORST_FIRST}


@dataclass(frozen=True)
class SeriesWindow:
    """One window of one series."""

    snapshot: Snapshot
    row: int
    columns: WindowColumns

    @cached_property
    def standing(self) -> SeriesStatus:
        if self.snapshot.stale[self.row]:
            return SeriesStatus.STALE
        return (
            SeriesStatus(_BY_VERDICT[self.columns.verdict[self.row]])
            if self.trials
            else SeriesStatus.NO_TRAFFIC
        )

    @property
    def has_limits(self) -> bool:
        return self.standing not in (SeriesStatus.STALE, SeriesStatus.NO_TRAFFIC)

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
    def watched(self) -> float:
        return float(self.columns.watched[self.row])

    @property
    def data_at(self) -> float:
        return float(self.snapshot.data_at[self.row])
