"""Threads that start work at once. A few are kept, because starting one costs as much as a small query.

The standard library's pool does not fit. The process would wait at its exit for a driver that is stuck. That
pool also keeps every thread that a busy moment needed, and uses them all in turn, so each starts cold.
"""

import threading
import time
from collections.abc import Callable
from queue import SimpleQueue

Work = Callable[[], None]
_Inbox = SimpleQueue[tuple[str, Work]]


class Workers:
    """Any number of threads, of which `kept` stay when their work is done. The latest is used first."""

    def __init__(self, kept: int) -> None:
        self._kept = kept
        self._idle: list[_Inbox] = []
        self._busy: set[_Inbox] = set()

    def run(self, name: str, work: Work) -> None:
        """Start the work at once, in a thread that has this name and does nothing else meanwhile."""
        try:
            inbox = self._idle.pop()
        except IndexError:
            inbox = SimpleQueue()
            threading.Thread(target=self._serve, args=(inbox,), name=name, daemon=True).start()
        self._busy.add(inbox)
        inbox.put((name, work))

    def wait(self, seconds: float) -> None:
        """Wait at most this long for all work to end, and to let go of what it holds."""
        deadline = time.monotonic() + seconds
        while self._busy and time.monotonic() < deadline:
            time.sleep(0.01)

    def _serve(self, inbox: _Inbox) -> None:
        thread = threading.current_thread()
        while True:
            thread.name, work = inbox.get()
            try:
                work()
            finally:
                del work  # It may hold a query's rows.
                self._busy.remove(inbox)
            if len(self._idle) >= self._kept:
                return
            thread.name = "idle"
            self._idle.append(inbox)
