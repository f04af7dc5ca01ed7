"""What is known of one counter when an unusual reading of it is judged."""

from dataclasses import dataclass
from typing import NamedTuple

MARGIN = 10
"""An increase could have happened if it is at most this many times what the pace would give."""
PACE_HALF_LIFE = 3600.0
MOST_DECAY = 0.25
"""The most half-lives by which the pace falls at one reading."""
DROPS_KEPT = 3
TELLING_FAILURES = 10
"""A counter with fewer failures than this can return to its old value by chance."""


class Totals(NamedTuple):
    """A counter's two columns, or a difference of them. `other` is trials or successes, or 0 for a rate."""

    failures: int
    other: int

    def minus(self, earlier: "Totals") -> "Totals":
        return Totals(self.failures - earlier.failures, self.other - earlier.other)

    def plus(self, more: "Totals") -> "Totals":
        return Totals(self.failures + more.failures, self.other + more.other)


class Drop(NamedTuple):
    """By how much a counter once fell. If it jumps back up by that much, the jump is not an increase."""

    size: Totals
    restarted_to: int
    """`other` just after the fall, if that was taken for a restart. Otherwise -1."""
    at: float
    with_new_epoch: bool = False


@dataclass
class CounterState:
    """What is remembered of one counter, apart from times."""

    baseline: Totals
    pace: float
    """The recent maximum of `other` a second. 0 while it is not known."""
    held: Totals | None
    """The first of the readings that did not fit the baseline, while they last."""
    held_after: float
    """Seconds from the baseline to `held`."""
    last_failures: int
    """In the last reading, whether or not that was counted."""
    falls: int
    """How often the failures alone have lately fallen."""
    fell_at: float
    drops: list[Drop]
    restarted_to: int
    """`other` just after the last restart, or -1. It equals the baseline's until the counter moves on."""


class Reading(NamedTuple):
    """A counter's new totals, and what is known of the time before them."""

    totals: Totals
    seconds: float
    """Since the baseline."""
    elapsed: float
    """Since the last reading."""
    idle: float
    """How long the counter stood still before the baseline. Its collector may be slower than our polls."""
    same_epoch: bool
    new_epoch: bool
    now: float
    longest_gap: float
    """The longest time between two of this counter's readings that is no outage."""


def expected_rise(state: CounterState, reading: Reading) -> float:
    """How much `other` would have risen since the baseline, at the pace."""
    return state.pace * (reading.seconds + reading.idle)
