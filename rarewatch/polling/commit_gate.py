"""Holds alerts back from the receivers until they are stored."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from rarewatch.monitoring.snapshot import Snapshot
from rarewatch.notify.delivery import Delivery

MAX_HOLD_SECONDS = 15.0
"""How long a firing alert waits to be stored. Then it is sent anyway, so a full disk hides no alert."""


@dataclass
class _Held:
    """What is held back for one monitor, and since when."""

    since: float
    snapshot: Snapshot | None = None
    deliveries: dict[tuple[str, str], Delivery] = field(default_factory=dict)


class CommitGate:
    """Holds a monitor's deliveries back while its commits fail.

    After a crash, the daemon does not know of an alert that was sent but not stored. If it was firing,
    the receiver never hears that it ended. If it was resolved, the daemon believes that it still fires,
    and never pages for it again. The first does less harm, so firing alerts pass unstored after a wait,
    and resolves never do.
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
        """Return the snapshot whose alerts may now be resent, if any, and the deliveries to send now."""
        if stored and monitor not in self._held:
            return snapshot, deliveries
        held = self._held.setdefault(monitor, _Held(now))
        held.snapshot = snapshot or held.snapshot
        held.deliveries.update({(each.target, each.alert.fingerprint): each for each in deliveries})
        if stored:
            del self._held[monitor]
            return held.snapshot, list(held.deliveries.values())
        if now - held.since < MAX_HOLD_SECONDS:
            return None, []
        firing = [key for key, each in held.deliveries.items() if each.alert.state == "firing"]
        return held.snapshot, [held.deliveries.pop(key) for key in firing]
