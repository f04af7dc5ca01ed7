"""Repeats the firing alerts, because Alertmanager forgets an alert that it does not hear again."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain

from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.notify.backlog import Backlog
from rarewatch.notify.priority import Lane, lane_of

REPEAT_RESOLVES = 5
"""How many rounds repeat a resolve, in case an earlier request that timed out arrives after it."""


@dataclass(frozen=True)
class Round:
    """The alerts of one lane that are yet to be repeated."""

    number: int
    alerts: Iterator[Alert]


class Resends:
    """The rounds of resends to one Alertmanager. A round repeats the firing and just resolved alerts.

    Each lane has rounds of its own. So a flood that takes minutes to repeat lets no other alert expire.
    Only the target's thread changes `rounds` and reads their alerts. The notifier's lock guards the rest.
    """

    def __init__(self, interval: float) -> None:
        self.interval = interval
        self.due_at = -math.inf
        self.rounds: dict[Lane, Round] = {}
        self._number = 0
        self._listing = False
        self._changed_in: dict[str, int] = {}
        """For alerts that changed while a round was open, the number of the latest round at that time."""
        self._resolves: deque[dict[Lane, dict[str, Alert]]] = deque([{}], maxlen=REPEAT_RESOLVES)
        """The resolves that were accepted in each of the last intervals."""

    def note_change(self, alert: Alert) -> None:
        self._forget_resolve(alert)
        if self.rounds or self._listing:
            self._changed_in[alert.fingerprint] = self._number

    def note_accepted(self, alert: Alert) -> None:
        if alert.state == "resolved":
            self._resolves[-1].setdefault(lane_of(alert), {})[alert.fingerprint] = alert

    def announce(self, waiting: Iterable[str], now: float) -> None:
        """Call this before listing the firing alerts for `begin`, so that no change in between is missed."""
        self.due_at = now + self.interval
        self._number += 1
        self._listing = True
        oldest = min((each.number for each in self.rounds.values()), default=self._number)
        self._changed_in = {key: number for key, number in self._changed_in.items() if number >= oldest}
        self._changed_in.update(dict.fromkeys(waiting, self._number))

    def begin(self, firing: Mapping[Lane, Iterable[Alert]]) -> None:
        """Start a round in each lane that has finished its last."""
        for lane in dict.fromkeys(chain(firing, *self._resolves)):
            if lane not in self.rounds:
                resolves = [alert for each in self._resolves for alert in each.get(lane, {}).values()]
                self.rounds[lane] = Round(self._number, chain(firing.get(lane, ()), resolves))
        self._resolves.append({})
        self._listing = False

    def room(self, backlog: Backlog, batch_size: int) -> dict[Lane, int]:
        """How many alerts to read from each round, so that the lanes of a level together fill a batch."""
        lanes = Counter(lane.level for lane in self.rounds)
        room = {lane: -(-batch_size // lanes[lane.level]) - backlog.resends(lane) for lane in self.rounds}
        return {lane: count for lane, count in room.items() if count > 0}

    def admit(self, lane: Lane, alert: Alert) -> bool:
        """Return whether to send an alert of the lane's round. One that has changed since is left out."""
        if self._changed_in.get(alert.fingerprint, 0) >= self.rounds[lane].number:
            return False
        if alert.state == "firing" and self._forget_resolve(alert):
            # It has fired again, and is listed a moment before it is submitted. Skip its old resolve.
            self._changed_in[alert.fingerprint] = self._number
        return True

    def end(self, lane: Lane) -> None:
        del self.rounds[lane]
        if not self.rounds:
            self._changed_in = {}

    def start_again(self) -> None:
        """Give up the open rounds, and make new ones due."""
        self.rounds, self._changed_in, self._listing, self.due_at = {}, {}, False, -math.inf

    def _forget_resolve(self, alert: Alert) -> bool:
        if not any(self._resolves):
            return False
        lane, fingerprint = lane_of(alert), alert.fingerprint
        return any(each[lane].pop(fingerprint, None) for each in self._resolves if lane in each)
