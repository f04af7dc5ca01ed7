"""How often a method's limits miss the true rate, by summing the binomial distribution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from rarewatch.stats.arguments import Floats, broadcast, checked_count, checked_rate, checked_tail, delta_of
from rarewatch.stats.limits import interval

MOST_EXPECTED_FAILURES = 1e10
"""The sum has about 20 sqrt(expected failures) terms."""

PAPER_CASES = {
    21: (0.5, 0.95),
    22: (0.01, 0.95),
    23: (0.5, 0.99),
    24: (0.01, 0.99),
    25: (0.5, 0.999),
    26: (0.01, 0.999),
    27: (1e-5, 0.999),
}
"""The true rate and the confidence in each of the paper's figures of error probability."""


def _binomial(n: float, p: float) -> tuple[Floats, Floats]:
    """The counts that hold all but 1e-20 of the probability, and the probability of each.

    Each term comes from its neighbour, so no factorial of n is needed and 1e24 trials are as exact as ten.
    """
    reach = 10 * math.sqrt(n * p * (1 - p)) + 50
    k = np.arange(max(math.floor(n * p - reach), 0), min(math.ceil(n * p + reach), n) + 1, dtype=np.float64)
    logs = np.zeros(len(k))
    np.cumsum(np.log((n - k[:-1]) / k[1:] * (p / (1 - p))), out=logs[1:])
    terms = np.exp(logs - logs.max())
    return k, terms / terms.sum()


def error_probability(
    rate: ArrayLike,
    trials: ArrayLike,
    confidence: float = 0.95,
    method: str = "explicit",
    one_sided: bool = False,
) -> Floats:
    """The chance that the limits miss `rate`, at one look at independent trials that fail at that rate.

    Each one-sided limit has its own guarantee, so for them this is the larger of the two chances.
    """
    checked_tail(confidence, method, one_sided, 1)
    rates, sizes = broadcast(
        rate=checked_rate("rate", rate), trials=checked_count("trials", trials).astype(np.float64)
    )
    if (sizes % 1).any():
        raise ValueError("trials must be whole numbers")
    if (rates * sizes > MOST_EXPECTED_FAILURES).any():
        raise ValueError(
            f"trials times the rate must be at most {MOST_EXPECTED_FAILURES:.0e} expected failures, not "
            f"{(rates * sizes).max():.3g}: the sum would be too long. Take fewer trials or a lower rate"
        )
    errors = np.empty(rates.shape)
    for index in np.ndindex(rates.shape):
        p, n = float(rates[index]), float(sizes[index])
        k, chances = _binomial(n, p)
        lower, upper = interval(k, n, confidence, method, one_sided)
        too_high, too_low = chances[lower > p].sum(), chances[upper < p].sum()
        errors[index] = max(too_high, too_low) if one_sided else too_high + too_low
    return errors


@dataclass(frozen=True)
class Sweep:
    """The error probabilities of several methods at the same points."""

    points: list[tuple[float, int]]
    """Each point is a true rate and a number of trials."""
    confidence: float
    one_sided: bool
    errors: dict[str, Floats]

    @property
    def allowed(self) -> float:
        return delta_of(self.confidence)

    def exceeds(self, error: float) -> bool:
        """Return whether the error is over what is allowed by more than the sum's rounding.

        The margin is needed because `exact` can reach the allowed error exactly.
        """
        return error > self.allowed * (1 + 1e-9)


def sweep_errors(
    rates: Sequence[float],
    trials: Sequence[int],
    confidence: float,
    methods: Sequence[str],
    one_sided: bool = False,
) -> Sweep:
    """Compute each method's error probability at every pair of a rate and a number of trials."""
    points = list(product(rates, trials))
    columns = [rate for rate, _ in points], [size for _, size in points]
    errors = {method: error_probability(*columns, confidence, method, one_sided) for method in methods}
    return Sweep(points, confidence, one_sided, errors)


def spread_rates(lowest: float, highest: float, points: int) -> list[float]:
    """Up to `points` rates, evenly spaced on a log scale. Six digits each, so a table shows them in full."""
    inner = (float(f"{rate:.6g}") for rate in np.geomspace(lowest, highest, points)[1:-1])
    return sorted({lowest, highest, *(rate for rate in inner if lowest < rate < highest)})


def spread_trials(fewest: int, most: int, points: int) -> list[int]:
    """Up to `points` whole numbers, evenly spaced on a log scale."""
    inner = np.geomspace(float(fewest), float(most), points)[1:-1]
    return sorted({fewest, most, *(min(max(round(size), fewest), most) for size in inner.tolist())})


def paper_sweep(rate: float, confidence: float, methods: Sequence[str]) -> Sweep:
    """Sweep from 10 trials to 1,000 expected failures, because the paper's text gives no range of trials."""
    return sweep_errors([rate], spread_trials(10, round(1000 / rate), 600), confidence, methods)
