import numpy as np
import pytest
from hypothesis import given, settings

from benchmarks.guarantees import COURSES, ever_wrong, relative_width
from rarewatch import interval
from tests.stats import oracle
from tests.stats.cases import confidences, counts
from tests.stats.oracle import mp


def best_of_the_whole_grid(k, n, tail):
    lower, upper = mp.zero, mp.one
    for j in range(64):
        step, cost = 4 * mp.mpf("0.6") ** j, mp.log((j + 3) * (j + 4) / (3 * tail))
        lower = max(lower, mp.expm1((step * k - cost) / n) / mp.expm1(step))
        upper = min(upper, mp.expm1((-step * k - cost) / n) / mp.expm1(-step))
    return lower, upper


@settings(max_examples=150)
@given(counts(24), confidences)
def test_anytime_is_the_best_of_the_whole_grid_rounded_outward(pair, confidence):
    lower, upper = interval(*pair, confidence, "anytime")
    low, high = best_of_the_whole_grid(*pair, oracle.tail_of(confidence))
    assert 0 <= upper - high <= 1e-14 * high
    assert -1e-14 * (high - low) <= low - lower <= 1e-14 * high


@pytest.mark.parametrize("course", COURSES)
def test_anytime_is_ever_wrong_in_at_most_delta_of_runs_over_10000_looks(course):
    assert ever_wrong("anytime", course, runs=400)[-1] <= 0.05


def test_the_same_looks_break_the_promise_of_one_look():
    assert ever_wrong("explicit", "constant", runs=400)[-1] > 0.05


@pytest.mark.parametrize("trials", [10**9, 10**15, 10**24])
def test_anytime_is_at_most_2_25_times_as_wide_as_clopper_pearson(trials):
    failures = np.unique(np.r_[0, np.geomspace(1, 1e8, 20_000).round()])
    widths = relative_width("anytime", failures, trials)
    assert 1 < widths.min() < widths.max() <= 2.25
