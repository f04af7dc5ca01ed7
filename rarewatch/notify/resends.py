"""Repeats the firing alerts, because Alertmanager forgets an alert that it does not hear again."""

import math
from collections.abc import Iterable, Iterator

from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.notify.backlog import Entry

REPEAT_RESOLVES = 5
"""How many rounds repeat a resolve, in case an earlier request that timed out arrives after it."""


class Resends:
    """The rounds of resends to one Alertmanager. A round repeats the firing and just resolved alerts.

    Only the target's thread reads alerts from a round. The rest is guarded by the notifier's lock.
    """

    def __init__(self, interval: float) -> None:
        self.interval = interval
        self.due_at = -math.inf
        self.round: Iterator[Entry] | None = None
        self._changed: set[str] = set()
        self._resolves: dict[str, tuple[Alert, int]] = {}

    def note_change(self, entry: Entry) -> None:
        self._resolves.pop(entry.fingerprint, None)
        if self.round is not None:
            self._changed.add(entry.fingerprint)

    def note_accepted(self, entry: Entry) -> None:
        if entry.alert.state == "resolved" and not entry.is_resend:
            self._resolves[entry.fingerprint] = (entry.alert, REPEAT_RESOLVES)

    def is_current(self, entry: Entry) -> bool:
        """Return False if the alert has changed since the round began, so that its entry is out of date."""
        return entry.fingerprint not in self._changed

    def begin(self, firing: Iterable[Alert], waiting: set[str], now: float) -> None:
        """Start a round. `firing` must be lazy: it must not read the alerts until it is iterated."""
        resolves = {fingerprint: alert for fingerprint, (alert, _) in self._resolves.items()}
        self._resolves = {key: (alert, left - 1) for key, (alert, left) in self._resolves.items() if left > 1}
        self._changed = waiting
        self.due_at = now + self.interval
        self.round = _round(firing, resolves)

    def end(self) -> None:
        self.round = None
        self._changed = set()


def _round(firing: Iterable[Alert], resolves: dict[str, Alert]) -> Iterator[Entry]:
    for alert in firing:
        fingerprint = alert.fingerprint
        # Do not repeat the resolve of an alert that has fired again. Such an alert is listed as firing
        # a moment before it is submitted, so `note_change` may not have seen it yet.
        resolves.pop(fingerprint, None)
        yield Entry(fingerprint, alert, is_resend=True)
    for fingerprint, alert in resolves.items():
        yield Entry(fingerprint, alert, is_resend=True)
