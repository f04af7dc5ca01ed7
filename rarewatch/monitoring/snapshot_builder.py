"""Builds a snapshot from verdicts, by leaving out the series that have gone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from rarewatch.monitoring.quality import IncidentColumns
from rarewatch.monitoring.readings import Key
from rarewatch.monitoring.series.counts import NO_ROWS, Indexes, count, rows_where
from rarewatch.monitoring.snapshot import ActiveAlerts, Health, Snapshot, WindowColumns
from rarewatch.monitoring.verdicts import Verdicts
from rarewatch.settings import Monitor

PerSeries = TypeVar("PerSeries", Verdicts, WindowColumns)


class SnapshotBuilder:
    """Builds one monitor's snapshots, and lets them share one list of keys while the series stay the same."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._keys: Sequence[Key] = []
        self._ids: Indexes = NO_ROWS

    def build(self, verdicts: Verdicts, health: Health, alerts: Sequence[ActiveAlerts]) -> Snapshot:
        """The rows of `alerts` are those of `verdicts`. The snapshot numbers its rows anew."""
        if count(verdicts.present) < len(verdicts.present):
            kept = rows_where(verdicts.present)
            verdicts, alerts = self._only(verdicts, kept), [_renumbered(group, kept) for group in alerts]
        if not self._has_ids(verdicts.ids):
            self._ids, self._keys = verdicts.ids, verdicts.keys
        return Snapshot(
            monitor=self._monitor,
            taken_at=verdicts.now,
            counted_to=verdicts.counted_to,
            health=health,
            keys=self._keys,
            ids=self._ids,
            threshold=verdicts.threshold,
            data_at=verdicts.data_at,
            missing_since=verdicts.missing_since,
            stale=verdicts.stale,
            undeclared_burst=verdicts.undeclared_burst,
            incidents=verdicts.incidents,
            windows=tuple(verdicts.windows.values()),
            alerts=tuple(alerts),
            maintenance=verdicts.maintenance,
            doubtful_rows=verdicts.doubtful_rows,
        )

    def _has_ids(self, ids: Indexes) -> bool:
        return ids is self._ids or np.array_equal(ids, self._ids)

    def _only(self, verdicts: Verdicts, kept: Indexes) -> Verdicts:
        is_known = self._has_ids(verdicts.ids[kept])
        incidents = {
            kind: IncidentColumns(amount[kept], at[kept]) for kind, (amount, at) in verdicts.incidents.items()
        }
        return replace(
            _at_rows(verdicts, kept),
            keys=self._keys if is_known else list(map(verdicts.keys.__getitem__, kept.tolist())),
            incidents=incidents,
            windows={name: _at_rows(own, kept) for name, own in verdicts.windows.items()},
            maintenance=verdicts.maintenance and verdicts.maintenance.only(kept),
        )


def _at_rows(columns: PerSeries, rows: Indexes) -> PerSeries:
    fields: dict[str, Any] = {
        name: own[rows] if isinstance(own, np.ndarray) else own for name, own in vars(columns).items()
    }
    return type(columns)(**fields)


def _renumbered(group: ActiveAlerts, kept: Indexes) -> ActiveAlerts:
    if group.counted:
        return replace(group, counted=_renumbered(group.counted, kept))
    return group if group.rows is None else replace(group, rows=np.searchsorted(kept, group.rows))
