import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.guarantees import wrong_with_bursts
from rarewatch import interval
from tests.stats import oracle
from tests.stats.cases import INWARD, confidences, counts, reference
from tests.stats.oracle import mp


def test_explicit_matches_the_reference_table():
    for row in reference("limits.csv"):
        expected = float(row["explicit_lower"]), float(row["explicit_upper"])
        limits = interval(int(row["failures"]), int(row["trials"]), float(row["confidence"]))
        assert limits == pytest.approx(expected, rel=0, abs=1e-9 * (expected[1] - expected[0])), row


@settings(max_examples=500)
@given(counts(24), confidences)
def test_explicit_is_theorem_1_up_to_1e24_trials(pair, confidence):
    lower, upper = interval(*pair, confidence)
    low, high = oracle.explicit(*pair, oracle.tail_of(confidence))
    assert max(abs(lower - low), abs(upper - high)) <= 2e-15 * high
    assert max(lower - low, high - upper) <= INWARD * (high - low), "rounded inward"


@settings(max_examples=500)
@given(counts(24), confidences, st.booleans(), st.sampled_from([1, 2, 16, 1000, 10**9]))
def test_explicit_lies_outside_the_chernoff_limits(pair, confidence, one_sided, burst):
    groups = [mp.mpf(count) / burst for count in pair]
    for limit in interval(*pair, confidence, one_sided=one_sided, burst=burst):
        if 0 < limit < 1:
            assert oracle.chernoff_bound(*groups, limit) <= oracle.tail_of(confidence, one_sided) * (1 + 1e-5)


@pytest.mark.parametrize("confidence", [0.5, 0.8, 0.95, 0.999])
def test_explicit_bounds_the_mean_rate_of_unequal_groups_with_unequal_rates(confidence):
    random = np.random.default_rng(1)
    for _ in range(300):
        burst, groups = random.choice([1, 3, 16]), random.integers(1, 60)
        sizes, rates = random.integers(1, burst + 1, groups), random.random(groups) ** random.choice([1, 8])
        chances = np.ones(1)
        for size, rate in zip(sizes, rates, strict=True):
            chances = np.convolve(chances, [1 - rate, *[0] * (size - 1), rate])
        mean = sizes @ rates / sizes.sum()
        lower, upper = interval(np.arange(len(chances)), sizes.sum(), confidence, one_sided=True, burst=burst)
        assert max(chances[lower > mean].sum(), chances[upper < mean].sum()) <= 1 - confidence


@pytest.mark.parametrize("sizes", [[16], [1, 4, 16]])
def test_burst_restores_coverage_on_16_error_bursts(sizes):
    assert wrong_with_bursts(sizes, burst=1, runs=20_000) > 0.3
    assert wrong_with_bursts(sizes, burst=16, runs=20_000) <= 0.05


@pytest.mark.parametrize(
    ("confidence", "one_sided", "inverse"), [(0.95, 0.975, 2), (0.99, 0.995, 3), (0.999, 0.9995, 5)]
)
def test_empirical_uses_the_papers_thetas(confidence, one_sided, inverse):
    expected = pytest.approx(tuple(map(float, oracle.theorem_1(20, 100, mp.one / inverse))), rel=1e-14)
    assert interval(20, 100, confidence, "empirical") == expected
    assert interval(20, 100, one_sided, "empirical", one_sided=True) == expected


@pytest.mark.parametrize("failures", [0, 1, 20, 100])
def test_wilson_matches_scipy(failures):
    expected = stats.binomtest(failures, 100).proportion_ci(0.99, "wilson")
    assert interval(failures, 100, 0.99, "wilson") == pytest.approx(tuple(expected), rel=1e-13)


def test_normal_is_the_textbook_interval():
    spread = 1.959963984540054 * 0.04
    assert interval(20, 100, method="normal") == pytest.approx((0.2 - spread, 0.2 + spread), rel=1e-14)
    assert interval(0, 100, method="normal") == (0, 0)
