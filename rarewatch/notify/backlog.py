"""What one target has yet to be told: the latest state of each alert, oldest first."""

from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.notify.delivery import Delivery


@dataclass(slots=True)
class Claim:
    """A stored delivery, which may be deleted once every target that holds it has let go."""

    delivery: Delivery
    holders: int = 1


@dataclass(frozen=True, slots=True, eq=False)
class Entry:
    fingerprint: str
    alert: Alert
    claim: Claim | None = None
    is_resend: bool = False


def release(entries: Iterable[Entry]) -> list[Delivery]:
    """The deliveries that nobody holds any more."""
    finished = []
    for entry in entries:
        if claim := entry.claim:
            claim.holders -= 1
            if not claim.holders:
                finished.append(claim.delivery)
    return finished


class Backlog:
    """An entry stays here while it is being sent, so that a newer state can replace it even then."""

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
        """The entry that it replaces, whose place it takes."""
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
        """Those that were still the latest."""
        removed = [entry for entry in entries if self._entries.get(entry.fingerprint) is entry]
        for entry in removed:
            del self._entries[entry.fingerprint]
            self.resends -= entry.is_resend
        return removed
