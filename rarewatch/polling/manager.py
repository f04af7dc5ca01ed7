"""All the monitors of one process, with their sources, their state and their receivers."""

import logging
import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext

from rarewatch.errors import RarewatchError
from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.monitoring.alerts.messages import active_alerts
from rarewatch.monitoring.snapshot import Snapshot, Trend
from rarewatch.monitoring.storage.checkpoint import retire
from rarewatch.notify.delivery import Delivery
from rarewatch.notify.notifier import Notifier
from rarewatch.polling.clock import Clock, system_clock
from rarewatch.polling.commit_gate import CommitGate
from rarewatch.polling.poller import Poller
from rarewatch.settings import Settings, SourceSettings
from rarewatch.shard import Shard
from rarewatch.sources.sql.database import Database
from rarewatch.state.archive import StoredArchive
from rarewatch.state.errors import StateError
from rarewatch.state.store import Store

log = logging.getLogger(__name__)
alert_log = logging.getLogger("rarewatch.alerts")

Publish = Callable[[Snapshot, Sequence[Alert]], None]
"""Is given each new snapshot, and the alerts that fired or resolved with it."""

_RETIRING_INTERVAL = 3600.0
_RETIRING_RETRY = 5.0
_WHOLE = Shard()


def open_databases(
    settings: Settings, known: Mapping[SourceSettings, Database] | None = None
) -> dict[SourceSettings, Database]:
    """Connects to none, but refuses a bad URL or a missing driver."""
    used = {settings.sources[monitor.source] for monitor in settings.monitors.values()}
    return {source: (known or {}).get(source) or Database(source) for source in used}


def validate(settings: Settings) -> None:
    """Raise for what the config file alone does not show: a missing driver, an unusable receiver."""
    for database in open_databases(settings).values():
        database.close()
    Notifier(settings.receivers, settings.external_url, list, lambda _: None)


class MonitorManager:
    """`apply`, `tick` and `close` belong to one thread at a time; polls run in any."""

    def __init__(
        self,
        settings: Settings,
        store: Store,
        publish: Publish,
        clock: Clock = system_clock,
        shard: Shard = _WHOLE,
        **delivery: float,
    ) -> None:
        self.store = store
        self.pollers: dict[str, Poller] = {}
        self._publish = publish
        self._clock = clock
        self._shard = shard
        self._elsewhere: set[str] = set()
        self._databases: dict[SourceSettings, Database] = {}
        self._snapshots: dict[str, Snapshot] = {}
        self._retired: list[StoredArchive] = []
        self._retire_at = -math.inf
        self._targets: list[str] = (store.own_archive.get("targets") or {}).get("ids", [])
        self._applied = self._ready = False
        self._gate = CommitGate()
        self._removed: set[str] = set()
        self._routing = threading.Lock()
        """Keeps the receivers as they are from an alert's routing to its submission."""
        self.notifier = Notifier(
            settings.receivers, settings.external_url, self._firing, store.outbox.mark_done, **delivery
        )
        self.notifier.submit(store.outbox.undelivered())
        self.apply(settings)

    @property
    def ready(self) -> bool:
        """Every monitor has been tried once. A reload does not take that back."""
        self._ready = self._ready or all(poller.has_polled for poller in self.pollers.values())
        return self._ready

    def apply(self, settings: Settings) -> None:
        """Take our shard of these settings. What is wrong with them is raised before anything changes."""
        named, settings = set(settings.monitors), self._shard.select(settings)
        databases = open_databases(settings, self._databases)
        self.store.monitors()  # new settings are laid over stored history, so it must be within reach
        with self._routing:
            self.notifier.reconfigure(settings.receivers, settings.external_url)

        pollers = dict(self.pollers)
        self._removed = (self._removed | pollers.keys()) - settings.monitors.keys()
        for name in pollers.keys() - settings.monitors.keys():
            pollers.pop(name).stop()
            self._snapshots.pop(name, None)
        try:
            for name, monitor in settings.monitors.items():
                database, poller = databases[settings.sources[monitor.source]], pollers.get(name)
                if poller is None:
                    pollers[name] = Poller(
                        monitor, database, self.store.archive(name), self._settle, self._clock
                    )
                elif poller.monitor != monitor or poller.database is not database:
                    poller.reconfigure(monitor, database)
        finally:
            self.pollers = pollers
            self._elsewhere = named - settings.monitors.keys()
            self._retired = [archive for archive in self._retired if archive.monitor not in pollers]
            self._retire_at = -math.inf
            for source in self._databases.keys() - databases.keys():
                self._databases[source].close()
            self._databases = databases
        self._note_targets(at_start=not self._applied)
        self._applied = True
        self._retire()

    def tick(self) -> None:
        for poller in self.pollers.values():
            poller.tick()
        for archive in (self.store.own_archive, *self._retired):
            if archive.unsaved:
                self._settle(archive, None, [])
        if self._clock().steady >= self._retire_at:
            self._retire()

    def trend(self, snapshot: Snapshot, row: int, window: str) -> Trend:
        poller = self.pollers.get(snapshot.monitor.name)
        if poller is None:
            raise RarewatchError(f"the monitor {snapshot.monitor.name} has just been removed")
        return poller.tracker.trends.read(snapshot, row, window)

    def close(self, grace: float = 0.0) -> None:
        """Cancel queries, make a last attempt at what is unsaved, and give deliveries `grace` seconds."""
        for poller in self.pollers.values():
            poller.stop()
        for database in self._databases.values():
            database.close()
        force = True
        for archive in (*map(self.store.archive, self.pollers), self.store.own_archive, *self._retired):
            if archive.unsaved:
                self.store.commit(archive, force)
                force = not archive.unsaved  # one wait on a locked file is enough
            if grace:
                self._release(archive, None, [], math.inf)
        if grace:
            self.notifier.flush(grace)
        self.notifier.stop(0.5)
        self.store.close()

    def _note_targets(self, at_start: bool) -> None:
        """Tell a receiver that came with a restart of the alerts that fire. On a reload the notifier does."""
        archive, targets = self.store.own_archive, self.notifier.target_ids
        known, self._targets = self._targets, targets
        if targets != known:
            firing = self.notifier.route(self._firing()) if at_start else []
            deliveries = [delivery for delivery in firing if delivery.target not in known]
            archive.put("targets", {"ids": targets})
            archive.add_deliveries(deliveries)
            self.store.commit(archive)
            self.notifier.submit(deliveries)

    def _retire(self) -> None:
        now, steady = self._clock()
        self._retire_at = steady + _RETIRING_INTERVAL
        try:
            self._retired = [self.store.archive(name) for name in self.store.monitors() - self.pollers.keys()]
            for archive in self._retired:
                alerts = retire(archive.monitor, archive, now)
                if alerts and archive.monitor in self._elsewhere:
                    # The other shard fires the same alerts, and a resolve from here would close them.
                    log.warning("%s has moved to another shard; its alerts are left open", archive.monitor)
                    alerts = []
                if archive.unsaved:
                    self._settle(archive, None, alerts)
        except StateError as error:
            log.error("cannot yet end the alerts of removed monitors: %s", error)
            self._retire_at = steady + _RETIRING_RETRY

    def _settle(self, archive: StoredArchive, snapshot: Snapshot | None, alerts: Sequence[Alert]) -> None:
        with self._routing if alerts or self._gate.holds(archive.monitor) else nullcontext():
            deliveries = self.notifier.route(alerts)
            archive.add_deliveries(deliveries)
            self.store.commit(archive)
            self._release(archive, snapshot, deliveries, self._clock().steady)
        for alert in alerts:
            _log_transition(alert)
        if snapshot:
            self._publish(snapshot, alerts)

    def _release(
        self, archive: StoredArchive, snapshot: Snapshot | None, deliveries: Sequence[Delivery], now: float
    ) -> None:
        snapshot, deliveries = self._gate.admit(
            archive.monitor, snapshot, deliveries, not archive.unsaved, now
        )
        if snapshot and archive.monitor not in self._removed:
            # Before the deliveries, so that no resend of a firing alert follows its resolve.
            self._snapshots[archive.monitor] = snapshot
        if deliveries:
            self.notifier.submit(deliveries)

    def _firing(self) -> Iterator[Alert]:
        for snapshot in list(self._snapshots.values()):
            yield from (alert for alert in active_alerts(snapshot) if alert.state == "firing")


def _log_transition(alert: Alert) -> None:
    labels = alert.labels
    alert_log.log(
        logging.WARNING if alert.state == "firing" else logging.INFO,
        "%s %s%s: %s",
        labels["alertname"],
        alert.state,
        f" on {labels['window']}" if "window" in labels else "",
        alert.annotations["summary"],
        extra={"monitor": labels["monitor"]},
    )
