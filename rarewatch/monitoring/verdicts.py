"""Computes the limits and verdicts of every series, in every window."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rarewatch.monitoring.bursts import BurstWatch
from rarewatch.monitoring.limits import limits, widened, worst_counts
from rarewatch.monitoring.maintenance.status import MaintenanceStatus
from rarewatch.monitoring.quality import DataQuality, Incident, IncidentColumns
from rarewatch.monitoring.readings import Key
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask, count
from rarewatch.monitoring.series.presence import Presence
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.snapshot import WindowColumns
from rarewatch.monitoring.windows.doubtful_rows import DoubtfulRows
from rarewatch.monitoring.windows.window_set import WindowSet
from rarewatch.settings import Monitor
from rarewatch.stats.verdict import verdicts


@dataclass(frozen=True)
class Verdicts:
    """The verdicts at one moment. Unlike a snapshot, it also has rows for the series that have gone."""

    now: float
    counted_to: float
    keys: Sequence[Key]
    ids: Indexes
    present: Mask
    threshold: Floats
    data_at: Floats
    missing_since: Floats
    stale: Mask
    undeclared_burst: Floats
    incidents: Mapping[Incident, IncidentColumns]
    windows: Mapping[str, WindowColumns]
    maintenance: MaintenanceStatus | None
    doubtful_rows: DoubtfulRows

    def window(self, name: str | None) -> WindowColumns:
        assert name is not None
        return self.windows[name]


def compute_verdicts(
    monitor: Monitor,
    table: SeriesTable,
    presence: Presence,
    windows: WindowSet,
    quality: DataQuality,
    bursts: BurstWatch,
    maintenance: MaintenanceStatus | None,
    now: float,
) -> Verdicts:
    counted_to = now if windows.counted_to is None else windows.counted_to
    threshold, stale = presence.thresholds, presence.stale(now)
    columns, has_stale = {}, count(stale)
    for window in monitor.windows:
        counts = windows[window]
        trials = counts.shown_trials()
        lower, upper = limits(monitor, window, counts.failures, trials)
        worst, doubtful = (counts.failures, trials), windows.doubtful_in(counts)
        if doubtful is not None:
            upper = widened(partial(limits, monitor, window), counts.failures, trials, doubtful, upper)
            worst = worst_counts(counts.failures, trials, doubtful)
        upper = windows.late_allowance.widen(window, *worst, upper, threshold, now)
        if has_stale:
            lower, upper = np.where(stale, 0.0, lower), np.where(stale, 1.0, upper)
        verdict, watched = verdicts(lower, upper, threshold), counts.watched(counted_to)
        excluded = windows.excluder.excluded_seconds(window) if windows.excluder else None
        if excluded is not None:
            watched = np.maximum(watched - excluded, 0.0)
        columns[window.name] = WindowColumns(
            window, counts.failures, trials, lower, upper, verdict, watched, counts.period, excluded, doubtful
        )
    return Verdicts(
        now,
        counted_to,
        table.keys,
        table["id"],
        presence.present,
        threshold,
        presence.data_at,
        presence.missing_since,
        stale,
        bursts.undeclared,
        quality.columns(),
        columns,
        maintenance,
        windows.doubts.entries,
    )
