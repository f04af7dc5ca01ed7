"""A source's connections: how many there may be, whose turn it is, and which wait to be used again."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from rarewatch.sources.sql.sessions.base import Session

MAX_CONNECTIONS = 16
MAX_SLOW = 12
"""Monitors that were slow last time share this many, so that the others always find a connection."""
MAX_IDLE = 120.0
"""Seconds. Firewalls forget a quiet connection after a few minutes, and tell neither end."""


class Turns:
    """At most one query a monitor, and MAX_CONNECTIONS in all."""

    def __init__(self) -> None:
        self._connections = threading.Semaphore(MAX_CONNECTIONS)
        self._slow_lane = threading.Semaphore(MAX_SLOW)
        self._monitors: dict[str, threading.Semaphore] = {}
        self._slow: set[str] = set()

    def take(self, monitor: str, deadline: float, timeout: float) -> ExitStack:
        """Wait for a turn, which lasts until the returned stack is closed. Raises TimeoutError."""
        with ExitStack() as turn:
            own = self._monitors.setdefault(monitor, threading.Semaphore())
            turn.enter_context(_held(own, deadline))
            if monitor in self._slow:
                turn.enter_context(_held(self._slow_lane, deadline))
            turn.enter_context(_held(self._connections, deadline))
            # A turn that began late is cut short by its deadline, and says nothing good about the monitor.
            turn.callback(self._note_pace, monitor, min(time.monotonic() + timeout / 2, deadline))
            return turn.pop_all()

    def _note_pace(self, monitor: str, slow_from: float) -> None:
        if time.monotonic() >= slow_from:
            self._slow.add(monitor)
        else:
            self._slow.discard(monitor)


@contextmanager
def _held(semaphore: threading.Semaphore, deadline: float) -> Iterator[None]:
    if not semaphore.acquire(timeout=max(deadline - time.monotonic(), 0)):
        raise TimeoutError
    try:
        yield
    finally:
        semaphore.release()


class Pool:
    """Idle sessions. The newest is used first, so that those of a burst age out."""

    def __init__(self, connect: Callable[[], Session]) -> None:
        self.connect = connect
        self._idle: deque[tuple[float, Session]] = deque()
        self._lock = threading.Lock()
        self._closed = False

    def take(self) -> Session | None:
        self.drop_idle(MAX_IDLE)
        with self._lock:
            return self._idle.pop()[1] if self._idle else None

    def give_back(self, session: Session) -> None:
        with self._lock:
            if session.pooled and session.clean and not self._closed:
                self._idle.append((time.monotonic(), session))
                return
        close_all([session])

    def drop_idle(self, longer_than: float = 0.0) -> None:
        """In the background, because saying goodbye to a silent server can block."""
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
