from decimal import Decimal

import numpy as np
import pytest
from hypothesis import example, given, settings
from scipy import special

from rarewatch import interval
from rarewatch.stats import beta
from tests.stats import oracle
from tests.stats.cases import CONFIDENCES, INWARD, confidences, counts, reference

pytestmark = pytest.mark.filterwarnings("error")


def test_exact_matches_the_reference_table():
    for row in reference("limits.csv"):
        pair, confidence = (int(row["failures"]), int(row["trials"])), float(row["confidence"])
        expected = float(row["exact_lower"]), float(row["exact_upper"])
        near = pytest.approx(expected, rel=0, abs=1e-6 * (expected[1] - expected[0]))
        assert interval(*pair, confidence, "exact") == near, row
        by_mpmath = oracle.clopper_pearson(*pair, oracle.tail_of(confidence), expected)
        assert tuple(map(float, by_mpmath)) == near, row


def test_exact_matches_published_limits_to_the_digits_printed():
    for row in reference("published.csv"):
        failures, trials, one_sided = int(row["failures"]), int(row["trials"]), row["sides"] != "two"
        limits = interval(failures, trials, float(row["confidence"]), "exact", one_sided)
        for side, limit in limits._asdict().items():
            if not (printed := row[side]):
                continue
            if "trials to 4 digits" in row["source"]:
                assert float(f"{trials * limit / float(printed):.4g}") == trials, row
            else:
                # R prints 16 digits, and its last two are rounding: 0.05733399705003284 is truly ...3276.
                half_digit = 10.0 ** Decimal(printed).as_tuple().exponent / 2 if "." in printed else 0
                assert limit == pytest.approx(float(printed), rel=3e-15, abs=half_digit), row


@settings(max_examples=600)
@given(counts(24), confidences)
@example((1000, 10**12), 0.95)
@example((999, 10**10), 0.95)
@example((9999, 20_000), 0.9999999999999999)
@example((10_000, 10**24), 0.9999999999999999)
@example((5 * 10**23, 10**24), 0.95)
def test_exact_matches_mpmath_and_errs_outward(pair, confidence):
    lower, upper = interval(*pair, confidence, "exact")
    low, high = oracle.clopper_pearson(*pair, oracle.tail_of(confidence), (lower, upper))
    assert max(abs(lower - low), abs(upper - high)) <= 1e-7 * (high - low) + 2e-15 * high
    assert max(lower - low, high - upper) <= INWARD * (high - low), "rounded inward"


@pytest.mark.parametrize("confidence", CONFIDENCES)
@pytest.mark.parametrize("trials", [20_000, 22_000, 30_000, 60_000, 10**6, 10**15])
def test_the_series_for_large_counts_errs_outward_where_it_is_weakest(trials, confidence):
    lower, upper = interval(10_000, trials, confidence, "exact")
    low, high = oracle.clopper_pearson(10_000, trials, oracle.tail_of(confidence), (lower, upper))
    assert lower <= low < high <= upper


@pytest.mark.parametrize("trials", [30_000, 5 * 10**6, 10**8, 10**10, 10**12, 10**15, 10**18, 10**24])
def test_no_isolated_count_breaks_the_curve_of_limits(trials):
    """Limits are smooth in the failures, so a fault at any one count shows in their fourth difference."""
    for confidence in (0.95, 0.999999):
        lower, upper = interval(np.arange(100, 20_000), trials, confidence, "exact")
        for limit in (lower, upper):
            assert (np.abs(np.diff(limit, 4)) < 1e-7 * (upper - lower)[2:-2]).all()


@pytest.mark.parametrize("confidence", CONFIDENCES)
def test_theorem_1s_ordering_holds_for_every_count_up_to_200_trials(confidence):
    trials, failures = (column[1:] for column in np.tril_indices(201))
    outer, inner = (interval(failures, trials, confidence, method) for method in ("explicit", "exact"))
    # Strictly, so no limit has fallen back to the explicit one, but where both are clamped or round to 1.
    assert ((outer.lower < inner.lower) | ((failures == 0) & (outer.lower == inner.lower))).all()
    assert (inner.lower < inner.upper).all()
    at_one = (failures == trials) | (confidence > 0.9999999999999)
    assert ((inner.upper < outer.upper) | (at_one & (inner.upper == 1) & (outer.upper == 1))).all()


@settings(max_examples=400)
@given(counts(18), confidences)
def test_theorem_1s_ordering_holds_up_to_1e18_trials(pair, confidence):
    outer, inner = interval(*pair, confidence), interval(*pair, confidence, "exact")
    assert outer.lower <= inner.lower < inner.upper <= outer.upper
    # `exact` is held inside `explicit`, so the theorem itself needs limits from elsewhere.
    low, high = oracle.clopper_pearson(*pair, oracle.tail_of(confidence), inner)
    assert outer.lower <= low < high <= outer.upper


@pytest.mark.parametrize("answer", [np.nan, 0.0, 0.3, 1.0])
def test_a_limit_that_the_forward_function_does_not_confirm_is_the_explicit_one(monkeypatch, answer):
    for name in ("betainc", "gammainc", "gammaincc"):
        monkeypatch.setattr(special, name, lambda shape, *_: np.full(len(shape), answer))
    assert np.array_equal(interval(20, [100, 10**12], method="exact"), interval(20, [100, 10**12]))


@pytest.mark.parametrize("failures", [10_001, 10**6, 9 * 10**7])
def test_a_series_that_strays_inward_is_not_trusted(monkeypatch, failures):
    series, trials = beta._series_offset, [3 * failures, 10**15]
    monkeypatch.setattr(beta, "_series_offset", lambda *arguments: series(*arguments) * (1 - 1e-6))
    assert np.array_equal(interval(failures, trials, method="exact"), interval(failures, trials))


@pytest.mark.parametrize("confidence", CONFIDENCES)
def test_the_forward_function_refutes_no_sound_answer_of_the_series(confidence):
    random = np.random.default_rng(1)
    fewer = np.floor(10 ** random.uniform(4, 8, 5000))
    trials = np.floor(fewer * (1 + 10 ** random.uniform(0, 4, 5000)))
    for failures in (fewer, trials - fewer):
        outer, inner = (interval(failures, trials, confidence, method) for method in ("explicit", "exact"))
        assert (outer.lower < inner.lower).all() and (inner.upper < outer.upper).all()
