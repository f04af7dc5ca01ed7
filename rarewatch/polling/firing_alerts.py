"""The list of firing alerts, which the notifier reads to resend them and to tell new receivers."""

from collections.abc import Iterable, Iterator

from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.monitoring.alerts.messages import active_alerts
from rarewatch.monitoring.snapshot import Snapshot


class FiringAlerts:
    """The alerts that fire in each monitor's last snapshot that passed the commit gate.

    It needs no lock, because snapshots never change and each is replaced in one step.
    """

    def __init__(self) -> None:
        self._snapshots: dict[str, Snapshot] = {}
        self._removed: set[str] = set()

    def current(self) -> Iterator[Alert]:
        for snapshot in list(self._snapshots.values()):
            yield from (alert for alert in active_alerts(snapshot) if alert.state == "firing")

    def update(self, snapshot: Snapshot) -> None:
        if snapshot.monitor.name not in self._removed:
            self._snapshots[snapshot.monitor.name] = snapshot

    def remove(self, monitor: str) -> None:
        """Drop a monitor's alerts, and ignore a snapshot of it that the commit gate releases later."""
        self._removed.add(monitor)
        self._snapshots.pop(monitor, None)

    def allow(self, monitors: Iterable[str]) -> None:
        """Accept snapshots of these monitors, even if they were removed before."""
        self._removed.difference_update(monitors)
