"""Notices polls that have stopped altogether, as in a deadlock.

Anything else in the process may be what is stuck. So the watchdog runs in a thread of its own, takes no
poller's lock, does not touch the state, and never logs.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from rarewatch.display import format_counted, format_duration
from rarewatch.monitoring.snapshot import Snapshot
from rarewatch.polling.clock import Clock
from rarewatch.polling.heartbeat import Beat, Heartbeat
from rarewatch.polling.poller import Poller
from rarewatch.stats.verdict import Verdict

RESTART_AFTER = 300.0
"""Seconds from when polls count as stopped until the daemon asks for a restart."""
SUPERVISOR_MAY_WAIT = 60.0
"""Seconds that one round of the supervisor may take. A state that does not answer holds it up for 30."""
_LONGEST_STEP = 5.0
"""The most seconds that one check adds to a silence. After a longer gap the whole process was paused, as on
a suspended machine, and no poll could have run."""


@dataclass(frozen=True)
class Liveness:
    """What the watchdog found in its last check."""

    stopped_monitors: tuple[str, ...] = ()
    """The monitors whose polls have given no sign of life for `stale_after`."""
    error: str | None = None
    """Why the daemon needs a restart, if it does."""


class Watchdog:
    """Withdraws limits that no poller has withdrawn in time, and says when the daemon needs a restart.

    One thread calls `check` about once a second. Any thread may read `liveness`.
    """

    def __init__(self, clock: Clock, replace_snapshot: Callable[[Snapshot, Snapshot], None]) -> None:
        """`replace_snapshot(old, new)` must do nothing if `old` is no longer the published one."""
        self.liveness = Liveness()
        self._clock = clock
        self._replace_snapshot = replace_snapshot
        self._checked_at = clock().steady
        self._silences: dict[Beat, float] = {}
        """For how long each beat has been the latest of its heartbeat."""
        self._first_seen: dict[str, tuple[Snapshot, float]] = {}

    def check(
        self, published: Iterable[Snapshot], pollers: Mapping[str, Poller], supervisor: Heartbeat | None
    ) -> None:
        """A daemon that is starting or standing by has no pollers, and gives None for `supervisor`."""
        now = self._clock().steady
        step, self._checked_at = min(now - self._checked_at, _LONGEST_STEP), now
        self._withdraw_old_limits(published, now)
        self.liveness = self._judge_heartbeats(pollers, supervisor, step)

    def _withdraw_old_limits(self, published: Iterable[Snapshot], now: float) -> None:
        """Ages are measured on the steady clock, so a step of the wall clock changes none."""
        earlier, self._first_seen = self._first_seen, {}
        for snapshot in published:
            name, health = snapshot.monitor.id, snapshot.health
            if health.last_success_at is None or (health.stale and not health.up):
                continue
            known, seen_at = earlier.get(name, (None, now))
            seen_at = seen_at if known is snapshot else now
            self._first_seen[name] = snapshot, seen_at
            moment = snapshot.taken_at + now - seen_at
            if moment - health.last_success_at >= snapshot.monitor.stale_after:
                self._replace_snapshot(snapshot, _withdrawn(snapshot, moment))

    def _judge_heartbeats(
        self, pollers: Mapping[str, Poller], supervisor: Heartbeat | None, step: float
    ) -> Liveness:
        earlier, self._silences = self._silences, {}

        def silence(heartbeat: Heartbeat) -> float:
            """The seconds since its last beat, less those for which it may wait."""
            beat = heartbeat.last
            self._silences[beat] = earlier.get(beat, -step) + step
            return self._silences[beat] - beat.may_wait

        overdue = {name: silence(each.heartbeat) - each.monitor.stale_after for name, each in pollers.items()}
        dead = sorted(name for name, seconds in overdue.items() if seconds >= RESTART_AFTER)
        supervisor_silence = silence(supervisor) if supervisor else 0.0
        error = None
        if dead:
            others = f" and {format_counted(len(dead) - 1, 'other monitor')}" if dead[1:] else ""
            error = f"the polls of {dead[0]}{others} have stopped"
        elif supervisor_silence >= SUPERVISOR_MAY_WAIT + RESTART_AFTER:
            error = f"its supervisor thread has been stuck for {format_duration(supervisor_silence)}"
        return Liveness(tuple(sorted(name for name, seconds in overdue.items() if seconds >= 0)), error)


def _withdrawn(snapshot: Snapshot, now: float) -> Snapshot:
    """Return the snapshot with every series stale. Its counts and its alerts stay as they were."""
    size = len(snapshot.keys)
    undecided = np.full(size, Verdict.UNDECIDED, dtype=np.int8)
    return replace(
        snapshot,
        taken_at=now,
        health=replace(snapshot.health, up=False, stale=True),
        stale=np.ones(size, dtype=bool),
        windows=tuple(
            replace(columns, lower=np.zeros(size), upper=np.ones(size), verdict=undecided)
            for columns in snapshot.windows
        ),
    )
