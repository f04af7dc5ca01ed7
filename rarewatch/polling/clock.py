"""The wall clock, and a way to notice that somebody has set it."""

import time
from collections.abc import Callable
from typing import NamedTuple

_STEP = 1.0
"""Smaller differences are scheduling noise."""


class Moment(NamedTuple):
    wall: float
    steady: float
    """Seconds on a clock that nobody can set."""


Clock = Callable[[], Moment]


def system_clock() -> Moment:
    # Unlike the monotonic clock, Linux's boot clock runs on while the machine is suspended.
    steady = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
    while True:
        before, wall, after = time.clock_gettime(steady), time.time(), time.clock_gettime(steady)
        if after - before < 0.01:  # or another thread ran in between, which would look like a step
            return Moment(wall, after)


class StepWatcher:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._last = clock()

    def read(self) -> tuple[float, float]:
        """The time, and the seconds by which it was stepped since the last reading: mostly 0."""
        last, self._last = self._last, self._clock()
        step = (self._last.wall - last.wall) - (self._last.steady - last.steady)
        return self._last.wall, step if abs(step) >= _STEP else 0.0
