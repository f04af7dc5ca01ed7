"""Limits how many queries run on a database at once, and keeps idle connections for reuse."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress

from rarewatch.sources.sql.sessions.base import Session

MAX_CONNECTIONS = 16
MAX_SLOW = 12
"""Monitors whose last query was slow share this many connections, so that the others always find one."""
MAX_IDLE = 120.0
"""Seconds that an idle connection is kept. Firewalls silently drop one after a few minutes."""


class QueryLimiter:
    """Hands out slots to run a query: at most one for each monitor, and MAX_CONNECTIONS in all."""

    def __init__(self) -> None:
        self._connections = threading.Semaphore(MAX_CONNECTIONS)
        self._slow_slots = threading.Semaphore(MAX_SLOW)
        self._monitors: dict[str, threading.Lock] = {}
        self._slow: set[str] = set()

    def acquire(self, monitor: str, deadline: float, timeout: float) -> ExitStack:
        """Wait for a slot, which is held until the returned stack is closed. Raises TimeoutError."""
        with ExitStack() as slot:
            own = self._monitors.setdefault(monitor, threading.Lock())
            slot.callback(_acquire(own, deadline))
            if monitor in self._slow:
                slot.callback(_acquire(self._slow_slots, deadline))
            slot.callback(_acquire(self._connections, deadline))
            # A query is slow if it uses half of its timeout. It is also slow if it reaches the deadline
            # sooner, because it started late and was stopped before it could prove to be fast.
            slot.callback(self._record_speed, monitor, min(time.monotonic() + timeout / 2, deadline))
            return slot.pop_all()

    def _record_speed(self, monitor: str, slow_from: float) -> None:
        if time.monotonic() >= slow_from:
            self._slow.add(monitor)
        else:
            self._slow.discard(monitor)


def _acquire(semaphore: "threading.Semaphore | threading.Lock", deadline: float) -> Callable[[], None]:
    """Return the function that releases it."""
    if not semaphore.acquire(timeout=max(deadline - time.monotonic(), 0)):
        raise TimeoutError
    return semaphore.release


class Pool:
    """The idle sessions of a database. The newest is used first, so that spare ones grow old and close."""

    def __init__(self, connect: Callable[[], Session]) -> None:
        self.connect = connect
        self._idle: deque[tuple[float, Session]] = deque()
        self._lock = threading.Lock()
        self._closed = False

    def take(self) -> Session | None:
        self.drop_idle(MAX_IDLE)
        with self._lock:
            return self._idle.pop()[1] if self._idle else None

    def put_back(self, session: Session) -> None:
        with self._lock:
            if session.pooled and session.reusable and not self._closed:
                self._idle.append((time.monotonic(), session))
                return
        close_all([session])

    def drop_idle(self, longer_than: float = 0.0) -> None:
        """Close idle sessions in a background thread, because closing blocks if the server is silent."""
        dropped = []
        with self._lock:
            while self._idle and time.monotonic() - self._idle[0][0] >= longer_than:
                dropped.append(self._idle.popleft()[1])
        if dropped:
            threading.Thread(target=close_all, args=(dropped,), name="source-close", daemon=True).start()

    def close(self) -> None:
        self._closed = True
        self.drop_idle()


def close_all(sessions: Iterable[Session]) -> None:
    for session in sessions:
        with suppress(Exception):
            session.close()
