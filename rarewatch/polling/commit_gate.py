"""Keeps news from the receivers until it is stored."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from rarewatch.monitoring.snapshot import Snapshot
from rarewatch.notify.delivery import Delivery

PATIENCE = 15.0
"""Seconds for which a firing alert waits on the state. A full disk must not silence the pager."""


@dataclass
class _Held:
    since: float
    snapshot: Snapshot | None = None
    deliveries: dict[tuple[str, str], Delivery] = field(default_factory=dict)


class CommitGate:
    """A crash forgets what was sent but not stored: a firing would never end, a resolve never be undone.

    The first is the lesser harm, so only firing alerts ever pass unstored, and only after a wait.
    """

    def __init__(self) -> None:
        self._held: dict[str, _Held] = {}

    def holds(self, monitor: str) -> bool:
        return monitor in self._held

    def admit(
        self,
        monitor: str,
        snapshot: Snapshot | None,
        deliveries: Sequence[Delivery],
        stored: bool,
        now: float,
    ) -> tuple[Snapshot | None, Sequence[Delivery]]:
        """The snapshot from which alerts may now be resent, if any, and the deliveries that may go."""
        if stored and monitor not in self._held:
            return snapshot, deliveries
        held = self._held.setdefault(monitor, _Held(now))
        held.snapshot = snapshot or held.snapshot
        held.deliveries.update({(each.target, each.alert.fingerprint): each for each in deliveries})
        if stored:
            del self._held[monitor]
            return held.snapshot, list(held.deliveries.values())
        if now - held.since < PATIENCE:
            return None, []
        firing = [slot for slot, each in held.deliveries.items() if each.alert.state == "firing"]
        return held.snapshot, [held.deliveries.pop(slot) for slot in firing]
