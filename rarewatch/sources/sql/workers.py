"""The threads that run queries. A few are kept, because starting one costs as much as a small query.

The standard library's pool does not fit: the process would wait at its exit for a driver that is stuck.
"""

import threading
import time
from collections.abc import Callable
from queue import SimpleQueue

Work = Callable[[], None]

_KEPT = 2
_idle: list[SimpleQueue[tuple[str, Work]]] = []
_busy: set[SimpleQueue[tuple[str, Work]]] = set()


def run_in_worker(name: str, work: Work) -> None:
    """Start the work at once, in a thread that has this name and does nothing else meanwhile."""
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), name=name, daemon=True).start()
    _busy.add(inbox)
    inbox.put((name, work))


def wait_for_workers(seconds: float) -> None:
    """Wait at most this long for all work to end, and to let go of what it holds."""
    deadline = time.monotonic() + seconds
    while _busy and time.monotonic() < deadline:
        time.sleep(0.01)


def _serve(inbox: SimpleQueue[tuple[str, Work]]) -> None:
    thread = threading.current_thread()
    while True:
        thread.name, work = inbox.get()
        work()
        del work  # It holds the query's rows.
        _busy.remove(inbox)
        if len(_idle) >= _KEPT:
            return
        thread.name = "idle"
        _idle.append(inbox)
