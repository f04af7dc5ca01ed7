"""A test that tells bursts of failures from a change of rate. docs/guarantees.md has the proof.

It tests the claim that trials are independent, and that no poll's rate exceeds both its neighbours'.
Steps, ramps and incidents of several polls keep that claim true. A burst breaks it.

`failures` and `trials` have three rows: the poll before, the poll that is weighed, and the poll after.
"""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

PHASES = 3
"""Polls that are this far apart share no neighbour, so each phase adds up independent evidence."""
SPIKES = 3
"""One incident within one poll is proof enough against the claim. Bursts must recur this many times."""
CALM_POLLS = 10
"""Spikes that are closer together than this are taken for one."""

_YEAR = 365 * 86400.0
_TALL = 4
_LONG_SPELL_POLLS = 120
_KEPT_BITS = 6


def proof_level(series: int, every: float) -> float:
    """The score that chance reaches at most once a year, in all the series of a monitor together."""
    # With very slow polls a year has so few that chance would reach the level in any long history.
    return math.log(max(series, 1) * max(_YEAR / every, 365))


def log_evidence(failures: Floats, trials: Floats, burst: int = 1) -> Floats:
    """ln e, where e has a mean of at most 1 under the claim. It is 0 for a poll without failures."""
    k, n = failures / float(burst), trials / float(burst)
    lesser = np.minimum(*_log_excess(k[1], n[1], k[::2], n[::2]))
    return np.where(k[1] > 0, np.logaddexp(lesser, 0.0) - math.log(2), 0.0)


def is_spike(evidence: Floats, proves: NDArray[np.bool_], level: float) -> NDArray[np.bool_]:
    """A spike is a poll that completes a proof, or that is half of one by itself."""
    return proves | (evidence >= level / 2)


def is_separate(
    failures: Floats, trials: Floats, since_spike: Floats, since_counted: Floats
) -> NDArray[np.bool_]:
    """Whether a spike counts towards `SPIKES`, given the polls since the last, and the last that counted.

    The ups and downs of one incident should count once. They come close together and on a raised rate.
    """
    stands_alone = (since_spike >= CALM_POLLS) & (failures[1] >= _TALL * _expected(failures, trials))
    return np.asarray(stands_alone | (since_counted >= _LONG_SPELL_POLLS))


def spike_size(failures: Floats, trials: Floats, burst: int = 1) -> Floats:
    """An estimate of the size of the bursts behind a spike, which `burst` did not cover.

    Between clean neighbours it is the spike's failures. Where every poll has many bursts of b, a spike
    stands about sqrt(6 b x expected) over its neighbours, and the same formula gives about b.
    """
    expected = _expected(failures, trials)
    size = (failures[1] - expected) ** 2 / (failures[1] + 5 * expected)
    return np.asarray(np.maximum(np.round(size), 2.0 * burst))


def rounded_down(trials: Floats) -> Floats:
    """Lower by at most 3%, to numbers that compress well.

    A neighbour without failures may be stored like this, because fewer clean trials give less evidence.
    """
    dropped = 53 - _KEPT_BITS
    return (trials.view(np.int64) >> dropped << dropped).view(np.float64)


def _expected(failures: Floats, trials: Floats) -> Floats:
    """The failures that the poll would have at the rate of its neighbours."""
    return np.asarray(trials[1] * (failures[0] + failures[2]) / (trials[0] + trials[2]))


def _log_excess(a: Floats, na: Floats, b: Floats, nb: Floats) -> Floats:
    """ln f: the evidence that a failures in na trials come from a higher rate than b in nb."""
    both = a + b
    tilt = 3 / np.sqrt(np.maximum(both, (3 / 0.8) ** 2))
    higher = a * np.log1p(tilt * nb / na) + b * np.log1p(-tilt) - np.log1p(nb / na)
    lower = a * np.log1p(-tilt) + b * np.log1p(tilt * na / nb) - np.log1p(na / nb)
    mixed = np.logaddexp(higher, lower)
    return np.where(a * nb <= b * na, np.minimum(mixed, 0.0), mixed)
