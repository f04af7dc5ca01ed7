"""Runs a group of quick polls one after another, and gives each its own thread if they are not quick.

A small poll that follows another finds its code in the CPU's cache, and costs about a third less than one
that starts alone. For the same reason, a group runs all its queries before it counts their results. Polls
that run side by side gain nothing, because they keep taking Python's lock from each other.
"""

import logging
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

from rarewatch.polling.poller import Poller

log = logging.getLogger(__name__)

MOST_THREADS = 100_000
"""In effect there is no limit. A thread is made only when all are busy, and a monitor uses at most one."""
LONGEST_WAIT = 0.2
"""The most seconds that a poll waits for the others of its group."""


class Turns:
    """Polls groups of monitors. A monitor whose last poll has not ended is skipped."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(MOST_THREADS, thread_name_prefix="poll")
        self._lock = threading.Lock()
        self._running: set[Poller] = set()

    def poll(self, group: Sequence[Poller]) -> None:
        waiting = deque(map(self._steps, group))
        try:
            wait([self._threads.submit(self._poll_each, waiting)], LONGEST_WAIT)
            for _ in range(len(waiting)):
                self._threads.submit(self._poll_each, waiting)
        except RuntimeError as error:
            # The pool refuses work once the process is ending. A lack of threads must reach the log.
            if "shutdown" not in str(error):
                raise

    def _poll_each(self, waiting: deque[Iterator[None]]) -> None:
        """A poll that pauses goes to the back of the queue."""
        while True:
            try:
                steps = waiting.popleft()
            except IndexError:
                return
            with suppress(StopIteration):
                next(steps)
                waiting.append(steps)

    def _steps(self, poller: Poller) -> Iterator[None]:
        with self._lock:
            if poller in self._running:
                return
            self._running.add(poller)
        try:
            yield from poller.poll_with_pauses()
        except Exception:
            log.exception("unexpected failure in a poll", extra={"monitor": poller.monitor.id})
        finally:
            with self._lock:
                self._running.remove(poller)
