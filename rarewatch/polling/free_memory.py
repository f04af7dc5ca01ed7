"""Gives back the memory that a large monitor leaves behind when its polls move to another thread."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_MANY_SERIES = 10_000
_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", lambda _: 0)
"""Only glibc has it, and only glibc needs it."""


class ThreadChanges:
    """Notices when a monitor is polled by another thread than before, and then frees the unused memory.

    glibc keeps a heap for each thread. Without this, every thread that has ever run a large poll would
    keep the memory for one. That shows most in a flood, when long polls make the pool use more threads.
    """

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    @contextmanager
    def polling(self, series: int) -> Iterator[None]:
        before, self._thread = self._thread, threading.get_ident()
        if has_moved := before != self._thread and series >= _MANY_SERIES:
            _malloc_trim(0)
        yield
        if has_moved:
            # The poll has replaced the snapshot and the metrics that the other thread made.
            _malloc_trim(0)
