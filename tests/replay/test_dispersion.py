import numpy as np
import pytest
from scipy.stats import chi2_contingency

from rarewatch.replay.dispersion import overdispersed
from rarewatch.replay.totals import Samples


def flagged(failures, trials, burst=1):
    """From series x rows."""
    series = np.repeat(np.arange(len(failures)), failures.shape[1])
    samples = Samples(series, failures.ravel().astype(float), trials.ravel().astype(float), series * 0.0)
    return overdispersed(samples, len(failures), burst)


@pytest.mark.parametrize("rows", [1, 2, 5, 300])
@pytest.mark.parametrize(
    ("most", "rate"), [(1, 0.5), (3, 1e-4), (4, 0.01), (6, 1e-6), (6, 0.999), (15, 1e-13), (14, 1e-4)]
)
def test_independent_trials_are_not_flagged_however_rare_or_uneven(rows, most, rate):
    random = np.random.default_rng(rows)
    trials = (10 ** random.uniform(-0.3, most, (1000, rows))).astype(np.int64)
    assert flagged(random.binomial(trials, rate), trials) == []


def test_bursts_of_16_are_flagged_with_pearsons_figure_until_burst_allows_for_them():
    random = np.random.default_rng(1)
    trials = np.full((2, 2000), 16_000)
    failures = np.array([random.binomial(trials[0], 1e-3), 16 * random.binomial(trials[1] // 16, 1e-3)])
    (found,) = flagged(failures, trials)
    table = [failures[1], trials[1] - failures[1]]
    assert (found.series, found.ratio) == (1, pytest.approx(chi2_contingency(table).statistic / 1999))
    assert 14 < found.ratio <= 18
    assert flagged(failures, trials, burst=16) == []


def test_a_single_failure_among_few_trials_is_no_burst():
    assert flagged(np.array([[1, 0, 0, 0]]), np.array([[10, 10_000, 10_000, 10_000]])) == []
