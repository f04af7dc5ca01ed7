"""Lets a thread show that it is still at work, without taking a lock or reading a clock."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Beat:
    """One sign of life. Each is a new object, so a reader can tell it from the one before."""

    may_wait: float = 0.0
    """The seconds for which the thread may now wait for something outside the process."""


class Heartbeat:
    """The latest sign of life of some work. The work writes it, and the watchdog reads it."""

    def __init__(self) -> None:
        self.last = Beat()

    def beat(self) -> None:
        self.last = Beat()

    @contextmanager
    def waiting(self, timeout: float) -> Iterator[None]:
        """Beat before and after a wait that ends by itself within `timeout` seconds."""
        self.last = Beat(timeout)
        try:
            yield
        finally:
            self.beat()
