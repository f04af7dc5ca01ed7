"""The queue of alerts that wait to be sent to one target."""

from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.notify.delivery import Delivery


@dataclass(slots=True)
class StoredDelivery:
    """A delivery in the outbox, with the number of backlog entries that still refer to it."""

    delivery: Delivery
    references: int = 1


@dataclass(frozen=True, slots=True, eq=False)
class Entry:
    """One alert in a backlog. `stored` is None if the outbox has no row for it, as for a resend."""

    fingerprint: str
    alert: Alert
    stored: StoredDelivery | None = None
    is_resend: bool = False


def release(entries: Iterable[Entry]) -> list[Delivery]:
    """Drop these entries' references, and return the deliveries that have no reference left."""
    finished = []
    for entry in entries:
        if stored := entry.stored:
            stored.references -= 1
            if not stored.references:
                finished.append(stored.delivery)
    return finished


class Backlog:
    """The latest unsent state of each alert for one target, oldest first.

    An entry stays here while it is being sent, so that a newer state can replace it even then.
    """

    def __init__(self) -> None:
        self._entries: OrderedDict[str, Entry] = OrderedDict()
        self.resends = 0

    def __len__(self) -> int:
        return len(self._entries)

    def get(self, fingerprint: str) -> Entry | None:
        return self._entries.get(fingerprint)

    def fingerprints(self) -> set[str]:
        return set(self._entries)

    def put(self, entry: Entry) -> Entry | None:
        """Add an entry. If the alert has one already, take its place in the queue and return it."""
        replaced = self._entries.get(entry.fingerprint)
        self._entries[entry.fingerprint] = entry
        self.resends += entry.is_resend - bool(replaced and replaced.is_resend)
        return replaced

    def first(self, count: int) -> list[Entry]:
        return list(islice(self._entries.values(), count))

    def postpone(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            if entry.fingerprint in self._entries:
                self._entries.move_to_end(entry.fingerprint)

    def remove(self, entries: Iterable[Entry]) -> list[Entry]:
        """Remove and return these entries, except those that a newer state has replaced."""
        removed = [entry for entry in entries if self._entries.get(entry.fingerprint) is entry]
        for entry in removed:
            del self._entries[entry.fingerprint]
            self.resends -= entry.is_resend
        return removed
