"""The queue of alerts that wait to be sent to one target."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.notify.delivery import Delivery
from rarewatch.notify.priority import Lane, lane_of, take_turns


class CatchUp(Delivery):
    """Tells a new target of an alert that already fires. It is not in the outbox."""

    __slots__ = ()


class Resend(Delivery):
    """Repeats what an Alertmanager has been told. It is not in the outbox."""

    __slots__ = ()


@dataclass(slots=True)
class SharedDelivery:
    """A delivery in the outbox whose target was removed, with the number of holders that it still has."""

    delivery: Delivery
    references: int = 1


@dataclass(frozen=True, slots=True)
class Inherited(Delivery):
    """A delivery that a target has taken over from a removed one."""

    shared: SharedDelivery


def release(entries: Iterable[Delivery]) -> list[Delivery]:
    """Return the deliveries that the outbox no longer needs, now that these have left a backlog."""
    finished = []
    for entry in entries:
        if isinstance(entry, Inherited):
            entry.shared.references -= 1
            if not entry.shared.references:
                finished.append(entry.shared.delivery)
        elif not isinstance(entry, CatchUp | Resend):
            finished.append(entry)
    return finished


class _Queue:
    """What waits in one lane, by fingerprint and oldest first. An alert is in at most one of the parts."""

    def __init__(self) -> None:
        self.firing: dict[str, Delivery] = {}
        self.resolved: dict[str, Delivery] = {}
        self.resends: dict[str, Delivery] = {}

    def __bool__(self) -> bool:
        return bool(self.firing or self.resolved or self.resends)

    def __iter__(self) -> Iterator[Delivery]:
        """New trouble goes before the end of old trouble. Resends get turns, or their alerts would expire."""
        changes = chain(self.firing.values(), self.resolved.values())
        return take_turns([changes, self.resends.values()]) if self.resends else changes

    def get(self, fingerprint: str) -> Delivery | None:
        return self.firing.get(fingerprint) or self.resolved.get(fingerprint) or self.resends.get(fingerprint)

    def part_for(self, entry: Delivery) -> dict[str, Delivery]:
        if isinstance(entry, Resend):
            return self.resends
        return self.resolved if entry.alert.state == "resolved" else self.firing


class Backlog:
    """The latest unsent state of each alert for one target, in the order of `priority.py`.

    It has no limit, and drops nothing. An entry stays here while it is being sent, so that a newer state
    can replace it even then. An alert's severity and monitor never change, so all its states share a lane.
    """

    def __init__(self) -> None:
        self._queues: dict[Lane, _Queue] = defaultdict(_Queue)
        """None is empty. The lane whose turn is next comes first."""

    def __bool__(self) -> bool:
        return bool(self._queues)

    def __iter__(self) -> Iterator[Delivery]:
        for level in sorted({lane.level for lane in self._queues}):
            yield from take_turns(queue for lane, queue in self._queues.items() if lane.level == level)

    def undelivered(self) -> int:
        return sum(len(queue.firing) + len(queue.resolved) for queue in self._queues.values())

    def resends(self, lane: Lane) -> int:
        return len(self._queues[lane].resends) if lane in self._queues else 0

    def get(self, alert: Alert) -> Delivery | None:
        queue = self._queues.get(lane_of(alert))
        return None if queue is None else queue.get(alert.fingerprint)

    def fingerprints(self) -> Iterator[str]:
        queues = self._queues.values()
        return chain.from_iterable(part for q in queues for part in (q.firing, q.resolved, q.resends))

    def put(self, entry: Delivery) -> Delivery | None:
        """Add an entry. If the alert has one already, replace that and return it."""
        queue, fingerprint = self._queues[lane_of(entry.alert)], entry.alert.fingerprint
        part = queue.part_for(entry)
        if (replaced := queue.get(fingerprint)) and fingerprint not in part:
            del queue.part_for(replaced)[fingerprint]
        part[fingerprint] = entry
        return replaced

    def first(self, count: int, skip: Container[str] = ()) -> list[Delivery]:
        """Return the entries to send next, without those whose fingerprint is in `skip`."""
        return list(islice((entry for entry in self if entry.alert.fingerprint not in skip), count))

    def end_turn(self, batch: Iterable[Delivery]) -> None:
        """Put the lanes that had a place in this batch behind the others."""
        for lane in dict.fromkeys(lane_of(entry.alert) for entry in batch):
            if lane in self._queues:
                self._queues[lane] = self._queues.pop(lane)

    def postpone(self, entries: Iterable[Delivery]) -> None:
        """Put these entries at the end of their lanes."""
        for entry in self.remove(entries):
            self.put(entry)

    def remove(self, entries: Iterable[Delivery]) -> list[Delivery]:
        """Remove and return these entries, except those that a newer state has replaced."""
        removed = []
        for entry in entries:
            lane, fingerprint = lane_of(entry.alert), entry.alert.fingerprint
            queue = self._queues.get(lane)
            if queue is not None and (part := queue.part_for(entry)).get(fingerprint) is entry:
                removed.append(part.pop(fingerprint))
                if not queue:
                    del self._queues[lane]
        return removed
