"""The closed forms of Chen, Zhou and Aravena (2006), for k failures in n > 0 trials.

`tail` is the chance that one limit may be wrong. The limits are not yet clamped to [0, 1].
"""

import math
from statistics import NormalDist

import numpy as np

from rarewatch.stats.arguments import Floats
from rarewatch.stats.methods import TUNED_THETAS


def _theorem_1(k: Floats, n: Floats, theta: float) -> tuple[Floats, Floats]:
    """k/n + 3/4 (1 - 2k/n -+ sqrt(1 + 4 theta k (1 - k/n))) / (1 + theta n).

    The small term is computed in full before k/n is added, so a narrow interval is rounded only once.
    The steps are in place for speed.
    """
    ratio = k / n
    scale = n + 1 / theta
    np.divide(1.5 / theta, scale, out=scale)
    root = n - k
    root *= ratio
    root *= theta
    root += 0.25
    np.sqrt(root, out=root)
    upper = 0.5 - ratio
    lower = upper - root
    upper += root
    for limit in (lower, upper):
        limit *= scale
        limit += ratio
    return lower, upper


def explicit(k: Floats, n: Floats, tail: float) -> tuple[Floats, Floats]:
    """Theorem 1. It bounds the mean rate of independent trials, whose number the outcomes do not decide."""
    return _theorem_1(k, n, 9 / (8 * -math.log(tail)))


def empirical(k: Floats, n: Floats, tail: float) -> tuple[Floats, Floats]:
    """Theorem 1's formula with the tuned theta of section 3. No guarantee."""
    return _theorem_1(k, n, TUNED_THETAS[tail])


def wilson(k: Floats, n: Floats, tail: float) -> tuple[Floats, Floats]:
    """The first normal approximation of section 1.2. No guarantee."""
    z = -NormalDist().inv_cdf(tail)
    centre = k + z * z / 2
    spread = z * np.sqrt((n - k) * (k / n) + z * z / 4)
    # With no successes the upper limit is 1, which rounding alone would not always give.
    return np.minimum((centre - spread) / (n + z * z), k / n), np.maximum(
        (centre + spread) / (n + z * z), k / n
    )


def normal(k: Floats, n: Floats, tail: float) -> tuple[Floats, Floats]:
    """The textbook normal approximation. No guarantee: with no failures it claims a rate of exactly 0."""
    spread = -NormalDist().inv_cdf(tail) * np.sqrt((n - k) * (k / n))
    return (k - spread) / n, (k + spread) / n
