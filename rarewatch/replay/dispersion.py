"""Finds series whose counts vary far more than independent trials at one rate would."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from rarewatch.monitoring.series.counts import Floats
from rarewatch.replay.totals import Samples

_FAR = 2.0
_FALSE_FLAGS = 0.001
"""About the share of replays of independent trials that may flag any series."""
_DOUBLINGS = 30


@dataclass(frozen=True)
class Dispersion:
    """A series whose counts vary too much, and by how much."""

    series: int
    ratio: float
    """The variance of the counts over the binomial variance: Pearson's chi-square per degree of freedom."""


def overdispersed(samples: Samples, series_count: int, burst: int) -> list[Dispersion]:
    """The series that vary at least twice as much as `burst` allows, beyond doubt."""
    busy = samples.trials > 0
    series, k, n = samples.series[busy], samples.failures[busy], samples.trials[busy]

    def sums(values: Floats) -> Floats:
        return np.bincount(series, values, series_count).astype(float)

    with np.errstate(all="ignore"):
        # Successes vary just as failures do, and the test below is for the rarer of the two.
        k = np.where((sums(k) > sums(n) / 2)[series], n - k, k)
        rate = (sums(k) / sums(n))[series]
        ratio = sums(pearson_terms(k, n, rate)) / (sums(np.ones(len(k))) - 1)
    suspect = np.isfinite(ratio) & (ratio >= _FAR * burst)
    if not suspect.any():
        return []
    chosen = suspect[series]
    series, k, mean = series[chosen], k[chosen] / burst, (n * rate)[chosen] / burst

    # Where few failures are expected, one of them can make the ratio large, and chi-square tables are no
    # guide. So a wider distribution must also fit the counts far better. That test holds for small counts.
    widths = 2.0 ** np.arange(1, min(math.log2(ratio[suspect].max() / burst), _DOUBLINGS) + 1)
    evidence = np.max([sums(_log_likelihood_ratio(k, mean, width)) for width in widths], axis=0)
    sure = evidence >= math.log(_DOUBLINGS * series_count / _FALSE_FLAGS)
    return [Dispersion(at, float(ratio[at])) for at in np.flatnonzero(suspect & sure).tolist()]


def pearson_terms(failures: Floats, trials: Floats, rate: Floats | float) -> Floats:
    """Each count's squared distance from what the rate expects, in binomial variances."""
    return (failures - trials * rate) ** 2 / (trials * rate * (1 - rate))


def _log_likelihood_ratio(k: Floats, mean: Floats, width: float) -> Floats:
    """Of a negative binomial with `width` times the variance, against the Poisson of the same mean."""
    shape = mean / (width - 1)
    wide = gammaln(k + shape) - gammaln(shape) - shape * math.log(width) + k * math.log1p(-1 / width)
    return np.asarray(wide - (k * np.log(mean) - mean))
