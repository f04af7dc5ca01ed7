"""Keeps a reload from changing the receivers between an alert's routing and its submission."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class RoutingLock:
    """A lock that polls share, and that a reload holds alone.

    A reload that waits keeps no poll out. Otherwise one monitor's flood would hold up all the others.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._sharers = 0

    @contextmanager
    def shared(self) -> Iterator[None]:
        with self._changed:
            self._sharers += 1
        try:
            yield
        finally:
            with self._changed:
                self._sharers -= 1
                self._changed.notify_all()

    @contextmanager
    def alone(self) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: not self._sharers)
            yield
