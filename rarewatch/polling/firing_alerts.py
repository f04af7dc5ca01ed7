"""The list of firing alerts, which the notifier reads to resend them and to tell new receivers."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.monitoring.alerts.messages import alert_at
from rarewatch.monitoring.snapshot import ActiveAlerts, Snapshot
from rarewatch.notify.priority import Lane, lane_for


class FiringAlerts:
    """The alerts that fire in each monitor's last snapshot that passed the commit gate.

    It needs no lock, because snapshots never change and each is replaced in one step.
    """

    def __init__(self) -> None:
        self._snapshots: dict[str, Snapshot] = {}
        self._removed: set[str] = set()

    def current(self) -> Iterator[Alert]:
        return chain.from_iterable(self.by_lane().values())

    def by_lane(self) -> dict[Lane, Iterable[Alert]]:
        """The alerts are put into words only as they are read."""
        lanes: dict[Lane, Iterable[Alert]] = {}
        for snapshot in list(self._snapshots.values()):
            for group in snapshot.alerts:
                lane = lane_for(snapshot.monitor.name, group.rule.labels.get("severity", ""))
                lanes[lane] = chain(lanes.get(lane, ()), _firing(snapshot, group))
        return lanes

    def update(self, snapshot: Snapshot) -> None:
        if snapshot.monitor.id not in self._removed:
            self._snapshots[snapshot.monitor.id] = snapshot

    def remove(self, monitor: str) -> None:
        """Drop a monitor's alerts, and ignore a snapshot of it that the commit gate releases later."""
        self._removed.add(monitor)
        self._snapshots.pop(monitor, None)

    def allow(self, monitors: Iterable[str]) -> None:
        """Accept snapshots of these monitors, even if they were removed before."""
        self._removed.difference_update(monitors)


def _firing(snapshot: Snapshot, group: ActiveAlerts) -> Iterator[Alert]:
    for position in np.flatnonzero(group.firing).tolist():
        yield alert_at(snapshot, group, position)
