"""Routes alerts to targets, and keeps the targets in step with the settings."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from rarewatch.display import format_counted
from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.notify.backlog import Claim, Entry, release
from rarewatch.notify.delivery import Delivery, TargetStatus
from rarewatch.notify.destinations import Destination, family, plan_destinations
from rarewatch.notify.target import Target
from rarewatch.settings import Receiver

log = logging.getLogger("rarewatch.notify")

_FLUSH_ATTEMPTS = 3


class Notifier:
    """Delivers at least once, and in order for each alert. Constructing one checks the receivers.

    `firing` lists the alerts that fire now; an alert must have left it before its resolve is submitted.
    `done` is handed the submitted deliveries that need storing no longer. Any thread may call either.
    Alertmanager holds an alert for `hold_for` seconds, and an attempt may take `deadline` seconds.
    """

    def __init__(
        self,
        receivers: Sequence[Receiver],
        external_url: str | None,
        firing: Callable[[], Iterable[Alert]],
        done: Callable[[Sequence[Delivery]], None],
        *,
        resend_interval: float = 60.0,
        hold_for: float | None = None,
        deadline: float = 10.0,
    ) -> None:
        self._firing, self._done = firing, done
        self._resend_interval = resend_interval
        self._hold_for = 4 * resend_interval if hold_for is None else hold_for
        self._deadline = deadline
        self._changed = threading.Condition()
        self._started = self._stopped = False
        self._targets = {
            destination.id: self._new_target(destination, external_url)
            for destination in plan_destinations(receivers, deadline, self._hold_for)
        }

    @property
    def target_ids(self) -> list[str]:
        return sorted(self._targets)

    def route(self, alerts: Iterable[Alert]) -> list[Delivery]:
        """One delivery for each target that wants the alert. Pending alerts go nowhere."""
        destinations = [target.destination for target in self._targets.values()]
        return [
            Delivery(destination.id, alert)
            for alert in alerts
            if alert.state != "pending"
            for destination in destinations
            if destination.wants(alert)
        ]

    def submit(self, deliveries: Iterable[Delivery]) -> None:
        """Queue stored deliveries, oldest first."""
        entries = [
            (each.target, Entry(each.alert.fingerprint, each.alert, Claim(each))) for each in deliveries
        ]
        finished: list[Delivery] = []
        with self._changed:
            orphans = []
            for target_id, entry in entries:
                if not (target := self._targets.get(target_id)):
                    orphans.append((target_id, entry))
                elif (old := target.offer(entry)) and old.claim and old.claim.delivery.target != target_id:
                    # Inherited: it is stored under another target, where the newer one has not replaced it.
                    finished += release([old])
            finished += self._bequeath(orphans, list(self._targets.values()))
            self._changed.notify_all()
        if finished:
            self._done(finished)

    def start(self) -> None:
        with self._changed:
            if self._stopped:
                raise RuntimeError("a stopped notifier cannot start again")
            self._started = True
            for target in self._targets.values():
                if target.thread.ident is None:
                    target.thread.start()

    def stop(self, timeout: float) -> None:
        """For good. A request under way gets half of the time to finish, and is then cut off."""
        began_at = time.monotonic()
        with self._changed:
            self._stopped = True
            targets = [target for target in self._targets.values() if target.thread.is_alive()]
            for target in targets:
                target.stop()
        for share in (0.5, 1.0):
            for target in targets:
                target.thread.join(max(began_at + share * timeout - time.monotonic(), 0))
            with self._changed:
                for target in targets:
                    target.abort()

    def flush(self, timeout: float) -> bool:
        """Send what waits, starting if need be. True if all was accepted and no alert was ever dropped."""
        ends_at = time.monotonic() + timeout

        def is_settled(target: Target) -> bool:
            retries = target.retries
            return target.is_idle() or retries.failures >= _FLUSH_ATTEMPTS or retries.barred_until > ends_at

        with self._changed:
            if not self._stopped:
                self.start()
                for target in self._targets.values():
                    target.retries.hurry()
                self._changed.notify_all()
                self._changed.wait_for(
                    lambda: self._stopped or all(map(is_settled, self._targets.values())), timeout
                )
            return all(target.is_idle() and not target.status().dropped for target in self._targets.values())

    def reconfigure(self, receivers: Sequence[Receiver], external_url: str | None) -> None:
        """Changes nothing if it raises. Not for the moment between a poll's `route` and its `submit`:
        a new target would be told of an alert, and not of the end that was routed without it."""
        destinations = plan_destinations(receivers, self._deadline, self._hold_for)
        with self._changed:
            before = self._targets
            self._targets = {
                each.id: self._adapt(before.get(each.id), each, external_url) for each in destinations
            }
            orphans = []
            for target_id, target in before.items():
                if target_id not in self._targets:
                    target.stop()
                    target.abort()
                    waiting = target.backlog.remove(target.backlog.first(len(target.backlog)))
                    orphans += [(target_id, entry) for entry in waiting if not entry.is_resend]
            added = [target for target_id, target in self._targets.items() if target_id not in before]
            finished = self._bequeath(orphans, added)
            if self._started and not self._stopped:
                self.start()
            self._changed.notify_all()
        if finished:
            self._done(finished)

    def status(self) -> list[TargetStatus]:
        with self._changed:
            return [target.status() for target in self._targets.values()]

    def _new_target(self, destination: Destination, external_url: str | None) -> Target:
        return Target(
            destination, external_url, self._firing, self._done, self._changed, self._resend_interval
        )

    def _adapt(self, target: Target | None, destination: Destination, external_url: str | None) -> Target:
        if target is None:
            target = self._new_target(destination, external_url)
            target.introduce(None)
            return target
        if destination.matches != target.destination.matches:
            target.introduce(target.destination)
        if destination.kind == "apprise" and destination.ca_file == target.destination.ca_file:
            # Some plugins can close only the incidents that they remember opening.
            destination = replace(destination, sender=target.destination.sender)
        target.destination, target.external_url = destination, external_url
        target.retries.hurry()
        return target

    def _bequeath(self, orphans: Sequence[tuple[str, Entry]], candidates: Sequence[Target]) -> list[Delivery]:
        """A corrected URL or token looks like one target gone and another come. So what was owed to a
        target that is gone passes to those of its family that want it. At worst that repeats a message."""
        finished = []
        outcomes: Counter[tuple[str, str]] = Counter()
        for target_id, entry in orphans:
            heirs = [
                target
                for target in candidates
                if family(target.destination.id) == family(target_id)
                and target.destination.wants(entry.alert)
            ]
            for heir in heirs:
                waiting = heir.backlog.get(entry.fingerprint)
                if waiting and waiting.claim and waiting.claim.delivery.target == heir.destination.id:
                    continue
                if entry.claim:
                    entry.claim.holders += 1
                if replaced := heir.offer(entry):
                    finished += release([replaced])
            finished += release([entry])
            outcomes[target_id, ", ".join(heir.destination.name for heir in heirs)] += 1
        for (target_id, names), count in outcomes.items():
            fate = f"passed to {names}" if names else "dropped"
            alerts = format_counted(count, "undelivered alert")
            log.warning("The receiver %s is no longer configured: %s %s", target_id, alerts, fate)
        return finished
