"""Builds a snapshot from verdicts, by leaving out the series that have gone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rarewatch.monitoring.quality import IncidentColumns
from rarewatch.monitoring.readings import Key
from rarewatch.monitoring.series.columns import Column
from rarewatch.monitoring.series.counts import Indexes
from rarewatch.monitoring.snapshot import ActiveAlerts, Health, Snapshot
from rarewatch.monitoring.verdicts import Verdicts
from rarewatch.settings import Monitor

_PER_SERIES = ("failures", "trials", "lower", "upper", "verdict", "watched", "excluded")


class SnapshotBuilder:
    """Builds one monitor's snapshots, and lets them share one list of keys while the series stay the same."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._keys: Sequence[Key] = []
        self._ids: Indexes = np.zeros(0, dtype=np.int64)

    def build(self, verdicts: Verdicts, health: Health, alerts: Sequence[ActiveAlerts]) -> Snapshot:
        """The rows of `alerts` are those of `verdicts`. The snapshot numbers its rows anew."""
        all_present = verdicts.present.all()
        kept = np.flatnonzero(verdicts.present)

        def present(column: Column) -> Column:
            return column if all_present or column is None else column[kept]

        ids = present(verdicts.ids)
        if not np.array_equal(ids, self._ids):
            self._ids = ids
            self._keys = verdicts.keys if all_present else list(map(verdicts.keys.__getitem__, kept.tolist()))
        return Snapshot(
            monitor=self._monitor,
            taken_at=verdicts.now,
            counted_to=verdicts.counted_to,
            health=health,
            keys=self._keys,
            ids=self._ids,
            threshold=present(verdicts.threshold),
            data_at=present(verdicts.data_at),
            missing_since=present(verdicts.missing_since),
            stale=present(verdicts.stale),
            undeclared_burst=present(verdicts.undeclared_burst),
            incidents={kind: IncidentColumns(*map(present, own)) for kind, own in verdicts.incidents.items()},
            windows=tuple(
                replace(columns, **{name: present(getattr(columns, name)) for name in _PER_SERIES})  # type: ignore[arg-type]
                for columns in verdicts.windows.values()
            ),
            alerts=tuple(_renumbered(group, kept) for group in alerts),
            maintenance=verdicts.maintenance and verdicts.maintenance.only(kept),
        )


def _renumbered(group: ActiveAlerts, kept: Indexes) -> ActiveAlerts:
    if group.counted:
        return replace(group, counted=_renumbered(group.counted, kept))
    return group if group.rows is None else replace(group, rows=np.searchsorted(kept, group.rows))
