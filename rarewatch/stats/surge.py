"""The change detector behind the surge alert: a Shiryaev-Roberts statistic for each of a few higher rates.

Every function works on all of a monitor's series at once, and leaves its arguments as they were. Scores are
logarithms, with a row for each series and a column for each alternative. They start at `NO_EVIDENCE`.
docs/guarantees.md proves the promise about false alarms.
"""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from rarewatch.stats.arguments import Floats

Mask = NDArray[np.bool_]

NO_EVIDENCE = -np.inf

_LOWEST_LEVEL = 1.0
"""Without this floor, a `false_alarm_every` of one poll or less could raise an alarm on no evidence."""

_LEAST_TO_CLEAR = 3.0
"""An alarm outlasts at least the clean trials in which `above` would give this many failures."""


class Alternatives(Protocol):
    """A way to weigh one poll's counts as evidence that the rate is over `above`."""

    excess: Floats
    """By how much each alternative is over `above`, as a multiple of it."""

    def count(self, above: Floats) -> Floats:
        """How many alternatives each series has."""

    def gains(self, failures: Floats, trials: Floats, above: Floats) -> Floats:
        """What a poll adds to each score. Up to a rate of `above`, the mean of e^gain is at most 1."""


class LikelihoodRatios:
    """Weighs trials that fail independently, or in groups of at most `burst`."""

    excess = np.array([1.5, 2, 4, 8, 16, 64, 256]) - 1

    def __init__(self, burst: int) -> None:
        self._burst = float(burst)

    def count(self, above: Floats) -> Floats:
        return np.asarray(self._rates(above)[1].sum(axis=1))

    def gains(self, failures: Floats, trials: Floats, above: Floats) -> Floats:
        """k ln(q/p0) + (n - k) ln((1 - q)/(1 - p0)) for each alternative q to p0, divided by `burst`."""
        rates, exists = self._rates(above)
        p0 = above[: len(rates), None]
        with np.errstate(all="ignore"):
            per_failure = np.where(exists, np.log(rates / p0), 0.0) / self._burst
            per_success = np.where(exists, np.log1p((p0 - rates) / (1 - p0)), 0.0) / self._burst
        gains = failures[:, None] * per_failure + (trials - failures)[:, None] * per_success
        return gains if exists.all() else np.where(exists, gains, NO_EVIDENCE)

    def _rates(self, above: Floats) -> tuple[Floats, Mask]:
        """Return the rates to test against `above`, and a mask of the usable ones. A NaN has none.

        The first rate is at most halfway to 1, so a high `above` still has one. When all series share their
        `above` there is one row, which broadcasts.
        """
        if (above == above[:1]).all():
            above = above[:1]
        rates = above[:, None] * (1 + self.excess)
        rates[:, 0] = np.minimum(rates[:, 0], (1 + above) / 2)
        return rates, (rates > above[:, None]) & (rates < 1)


class AnyBursts:
    """Weighs failures that come in bursts of any size. The caller must skip the poll after failures."""

    excess = np.array([255, 63, 15, 7, 3, 1, *4.0 ** -np.arange(1, 7)])

    def count(self, above: Floats) -> Floats:
        return np.array([float(len(self.excess))])

    def gains(self, failures: Floats, trials: Floats, above: Floats) -> Floats:
        """ln((1 + c k) / (1 + c n p0)) for each excess c. It is linear in k, so only the mean of k counts."""
        expected = trials * above
        return np.asarray(
            np.log1p(np.outer(failures, self.excess)) - np.log1p(np.outer(expected, self.excess))
        )


def alarm_level(alternatives: Floats, series: int, false_alarm_every: float, every: float) -> Floats:
    """h = ln(alternatives x series x false_alarm_every / every). Times are in seconds.

    While no rate is over its `above`, the rule then raises a false alarm at most once
    in `false_alarm_every`, on average.
    """
    level = np.log(np.maximum(alternatives, 1) * (max(series, 1) * false_alarm_every / every))
    return np.asarray(np.maximum(level, _LOWEST_LEVEL))


def carry_over(scores: Floats) -> Floats:
    """The scores that a series without an alarm takes into the next poll: ln(1 + e^S)."""
    with np.errstate(over="ignore"):
        return np.log1p(np.exp(scores))  # Several times as fast as logaddexp.


def lift(scores: Floats, level: Floats, excess: Floats) -> Floats:
    """Raise the scores of a new alarm, so that it takes evidence against every alternative to clear it.

    A short spike raises only the highest alternatives. Alone, they would fall at once under a lasting lower
    rate that is still over `above`.
    """
    return np.maximum(scores, _over_half(level, _LEAST_TO_CLEAR * excess))


def carry_over_alarmed(scores: Floats, level: Floats, excess: Floats, patience: Floats) -> Floats:
    """The scores that an alarmed series takes into the next poll. Each is capped on its own.

    So a long incident takes no longer to clear than a short one. `patience` is the most clean trials that it
    may take, counted in the failures that `above` would give. It may be infinite.
    """
    room = np.maximum(patience, 2 * _LEAST_TO_CLEAR)[:, None] * excess
    return np.clip(scores, 0.0, _over_half(level, room))


def judge(scores: Floats, alarmed: Mask, failures: Floats, level: Floats) -> tuple[Mask, Mask]:
    """Return the alarms that this poll raises, and those that it clears.

    An alarm is raised when the sum of e^S reaches e^level in a poll with failures. It clears when every score
    is under half the level, and the scores must then start again.
    """
    raised, cleared = ~alarmed & (failures > 0), alarmed.copy()
    with np.errstate(over="ignore"):
        raised[raised] = np.exp(scores[raised] - level[raised, None]).sum(axis=1) >= 1
    cleared[alarmed] = (scores[alarmed] < level[alarmed, None] / 2).all(axis=1)
    return raised, cleared


def _over_half(level: Floats, room: Floats) -> Floats:
    half = level[:, None] / 2
    return np.asarray(half + np.minimum(room, half))
