"""Limits that hold at all looks at once. docs/guarantees.md has the proof.

Each j of a fixed grid gives a valid pair of limits, and they are all valid together:

    lambda_j = 4 * 0.6^j      w_j = 3 / ((j + 3)(j + 4))      l_j = ln(1 / (tail w_j))
    limit = expm1((+-lambda_j k - l_j) / n) / expm1(+-lambda_j)
"""

import math

import numpy as np
from numpy.typing import NDArray

from rarewatch.stats.arguments import Floats

_LARGEST, _RATIO = 4.0, 0.6
_GRID = np.arange(700)  # Down to 1e-155, which the largest count needs.
_LAMBDAS = _LARGEST * _RATIO**_GRID
_WEIGHT_COSTS = np.log((_GRID + 3) * (_GRID + 4) / 3)

_ROUNDING = 8 * np.finfo(np.float64).eps
"""expm1 magnifies the rounding of its argument up to lambda_0 times."""


def _near_best(k: Floats, n: Floats, costs: Floats) -> NDArray[np.intp]:
    """Estimate the best j. The best lambda is about sqrt(2 l / variance).

    l changes so slowly with j that two rounds are enough.
    """
    log_variance = np.log((n - k) * (k / n) + 1e-9)
    log_costs = np.log(2 * costs / _LARGEST**2)
    j = np.zeros(len(k), np.intp)
    for _ in range(2):
        place = (log_costs[j] - log_variance) * (0.5 / math.log(_RATIO)) + 0.5
        j = place.clip(0, _GRID[-1]).astype(np.intp)
    return j


def _tightest(k: Floats, n: Floats, costs: Floats, start: NDArray[np.intp], sign: int) -> Floats:
    """Return the largest lower limit (sign 1) or the smallest upper one (sign -1).

    The limit has a single best j, so step from `start` for as long as it improves.
    """
    lambdas = sign * _LAMBDAS
    divisors = sign * np.expm1(lambdas)

    def height(j: NDArray[np.intp], rows: NDArray[np.intp] | slice) -> Floats:
        exponent = (lambdas.take(j, mode="clip") * k[rows] - costs.take(j, mode="clip")) / n[rows]
        heights: Floats = np.expm1(exponent) / divisors.take(j, mode="clip")
        return heights

    best = height(start, slice(None))
    for step in (-1, 1):
        j = start + step
        heights = height(j, slice(None))
        rows = np.arange(len(k))
        while (better := heights > best[rows]).any():
            rows, j = rows[better], j[better] + step
            best[rows] = heights[better]
            heights = height(j, rows)
    return sign * best


def anytime(k: Floats, n: Floats, tail: float) -> tuple[Floats, Floats]:
    """Return limits on the running mean of the trials' rates, each given all that came before it."""
    costs = _WEIGHT_COSTS - math.log(tail)
    start = _near_best(k, n, costs)
    return (
        _tightest(k, n, costs, start, 1) * (1 - _ROUNDING),
        _tightest(k, n, costs, start, -1) * (1 + _ROUNDING),
    )
