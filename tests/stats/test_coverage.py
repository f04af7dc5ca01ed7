import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from rarewatch import interval
from rarewatch.stats.coverage import PAPER_CASES, error_probability, paper_sweep
from rarewatch.stats.methods import GUARANTEED, METHODS


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("rate", "trials"), [(0.5, 1), (0.5, 17), (0.01, 300), (0.875, 900)])
def test_the_sum_equals_one_in_exact_fractions(method, rate, trials):
    p = Fraction(rate)

    def chance(wrong):
        ks = np.flatnonzero(wrong).tolist()
        return float(sum(math.comb(trials, k) * p**k * (1 - p) ** (trials - k) for k in ks))

    lower, upper = interval(np.arange(trials + 1), trials, method=method)
    sides = chance(lower > rate), chance(upper < rate)
    assert error_probability(rate, trials, 0.95, method) == pytest.approx(sum(sides), rel=1e-11)
    assert error_probability(rate, trials, 0.975, method, True) == pytest.approx(max(sides), rel=1e-11)


def test_rare_events_follow_the_poisson_law_at_1e24_trials():
    lower, upper = interval(np.arange(200), 10**24)
    expected = stats.poisson.pmf(np.flatnonzero((lower > 3e-23) | (upper < 3e-23)), 30).sum()
    assert error_probability(3e-23, 10**24) == pytest.approx(expected, rel=1e-11)


def test_exact_uses_up_delta_once_failures_are_plenty():
    assert 0.04999 < error_probability(1e-3, 10**12, method="exact") <= 0.05


@pytest.mark.parametrize(("rate", "confidence"), PAPER_CASES.values())
def test_on_the_papers_grids_only_the_guaranteed_methods_keep_their_promise(rate, confidence):
    sweep = paper_sweep(rate, confidence, ["explicit", "exact", "empirical", "normal"])
    worst = {method: errors.max() / (1 - confidence) for method, errors in sweep.errors.items()}
    assert 0.1 <= worst["explicit"] <= 0.26
    assert 0.9 < worst["exact"] <= 1
    assert 0.9 < worst["empirical"] <= 2.2
    assert worst["normal"] > 2


@pytest.mark.parametrize("method", GUARANTEED)
@pytest.mark.parametrize("one_sided", [False, True])
def test_the_promise_holds_just_outside_each_limit_where_it_is_weakest(method, one_sided):
    for trials, confidence in [(1, 0.5), (7, 0.2), (10, 0.95), (50, 0.99), (50, 0.6)]:
        lower, upper = interval(np.arange(trials + 1), trials, confidence, method, one_sided)
        rates = np.r_[lower * (1 - 1e-12), upper * (1 + 1e-12), 0.5]
        errors = error_probability(rates[(rates > 0) & (rates < 1)], trials, confidence, method, one_sided)
        assert errors.max() <= 1 - confidence


@pytest.mark.parametrize(
    ("rate", "trials", "message"),
    [(0, 10, "rate "), (0.1, 2.5, "trials must be whole"), (0.5, 1e12, "trials times the rate")],
)
def test_impossible_input_names_the_argument(rate, trials, message):
    with pytest.raises(ValueError, match=f"^{message}"):
        error_probability(rate, trials)
