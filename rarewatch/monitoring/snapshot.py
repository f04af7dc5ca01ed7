"""The output of monitoring: an immutable picture of one monitor after a poll."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rarewatch.monitoring.maintenance.status import MaintenanceStatus
from rarewatch.monitoring.quality import Incident, IncidentColumns, SkipReason
from rarewatch.monitoring.readings import ANY_NUMBER, Key, RejectReason
from rarewatch.monitoring.series.counts import Counts, Floats, Indexes, Mask
from rarewatch.monitoring.windows.doubtful_rows import NO_DOUBTS, DoubtfulRows
from rarewatch.settings import Monitor, Rule, Window


@dataclass(frozen=True)
class WindowColumns:
    """One window of every series in a snapshot, in the order of its `keys`."""

    window: Window
    failures: Counts
    trials: Counts
    lower: Floats
    upper: Floats
    verdict: NDArray[np.int8]
    """0 compliant, 1 undecided, 2 breached."""
    watched: Floats
    """Seconds for which the series has been filling this window: `trials / watched` is its pace.
    0 in a `snapshot` window."""
    period: tuple[float, float] | None = None
    """The start and end of the open calendar period."""
    excluded: Floats | None = None
    """Seconds that maintenance left out of the window. They are no part of `watched`."""
    doubtful: Floats | None = None
    """The most failures that the window's rejected rows may have held. Only `upper` allows for them."""

    def doubtful_at(self, row: int) -> int:
        return 0 if self.doubtful is None else min(int(self.doubtful.item(row)), ANY_NUMBER)


@dataclass(frozen=True)
class SurgeEvidence:
    """For each active `surge` alert: the rate that it is over, and the counts that showed it."""

    alarmed: Mask
    """False for an alert that is only kept firing."""
    above: Floats
    failures: Floats
    trials: Floats


@dataclass(frozen=True)
class ActiveAlerts:
    """The pending and firing alerts of one rule."""

    rule: Rule
    rows: Indexes | None
    """Positions in the snapshot's `keys`. None for the one alert of a rule about the whole monitor."""
    firing: Mask
    started_at: Floats
    surge: SurgeEvidence | None = None
    counted: "ActiveAlerts | None" = None
    """For an overflow alert, the alerts that it stands for."""
    in_overflow: bool = False
    """Whether these are the `counted` of an overflow alert."""


@dataclass
class Health:
    """How polling goes. The counts start at zero with the process."""

    up: bool
    """The last poll was good."""
    stale: bool
    """No good poll for `stale_after`, or none ever."""
    polled_at: float | None
    """None until this process has tried a poll."""
    last_success_at: float | None
    error: str | None
    """Why the last poll was not good, with secrets masked."""
    poll_duration: float
    good_polls: int
    failed_polls: int
    rows_rejected: Mapping[RejectReason, int]
    rejections: Sequence[str]
    """Messages for the first few rows that the last poll left out."""
    counter_resets: int
    increases_skipped: Mapping[SkipReason, int] = field(default_factory=dict)
    skips: Sequence[str] = ()
    """Messages for the first few increases that the last poll skipped."""
    late_failures: float = 0.0
    late_trials: float = 0.0
    last_data_at: float | None = None
    """When any series last had trials."""
    silent_for: float | None = None
    """The seconds for which good polls have brought no trials, once they pass `silent_after`."""
    series_left_out: int = 0
    """The most series that one slice has lately had no room for, under `max_series`."""
    advice: Sequence[str] = ()
    """Sentences on settings that do not fit the data, each with its cure."""


@dataclass(frozen=True)
class Snapshot:
    """One monitor's series, verdicts, alerts and health at one moment."""

    monitor: Monitor
    taken_at: float
    counted_to: float
    """Where the windows end: the last good poll, less `lag` for events."""
    health: Health
    keys: Sequence[Key]
    """Series that have not gone. It is the same object from poll to poll while they stay the same."""
    ids: Indexes
    """What stored history knows each series by."""
    threshold: Floats
    """NaN only for a stale series that never had a usable row."""
    data_at: Floats
    """When each series last brought new data. NaN if it never has."""
    missing_since: Floats
    """Since when good polls have lacked each series. NaN for one that they return."""
    stale: Mask
    """Series without usable data for `stale_after`. Their limits and verdicts are withdrawn: the
    columns hold L = 0, U = 1 and undecided beside the last counts, and nothing may export them."""
    undeclared_burst: Floats
    """The size of each series' bursts, if they are proven and `burst` does not cover them. Otherwise 0."""
    incidents: Mapping[Incident, IncidentColumns]
    windows: tuple[WindowColumns, ...]
    alerts: tuple[ActiveAlerts, ...]
    maintenance: MaintenanceStatus | None = None
    doubtful_rows: DoubtfulRows = NO_DOUBTS

    @property
    def maintenance_series(self) -> int:
        return int(np.count_nonzero(self.maintenance.under)) if self.maintenance else 0

    @property
    def bursty_series(self) -> int:
        return int(np.count_nonzero(self.undeclared_burst))

    def labels(self, row: int) -> dict[str, str]:
        return dict(zip(self.monitor.labels, self.keys[row], strict=True))

    def window(self, name: str | None) -> WindowColumns:
        return next(columns for columns in self.windows if columns.window.name == name)


@dataclass(frozen=True)
class Trend:
    """Samples of one series' window over time, oldest first. Times without usable data are left out."""

    step: float
    """Seconds between samples. A distance well over this is a gap, not to be drawn across."""
    time: Floats
    failures: Floats
    trials: Floats
    lower: Floats
    upper: Floats
    threshold: Floats
