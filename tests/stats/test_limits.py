import subprocess
import sys
import tracemalloc
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarewatch
from rarewatch import Interval, interval
from rarewatch.stats.methods import GUARANTEED, METHODS
from tests.stats.cases import CONFIDENCES, confidences, counts

pytestmark = pytest.mark.filterwarnings("error")
every_method = pytest.mark.parametrize("method", METHODS)


def loaded_after(code):
    script = f"import sys, rarewatch; {code}; print(*sys.modules)"
    return subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()


def test_numpy_and_scipy_load_only_when_needed():
    assert "numpy" not in loaded_after("import rarewatch.cli.main")
    modules = loaded_after("rarewatch.plan(0.1); rarewatch.interval(1, 9, method='anytime')")
    assert "numpy" in modules
    assert "scipy" not in modules


def test_the_public_api_is_four_names():
    assert set(rarewatch.__all__) == {"Interval", "interval", "plan", "__version__"} <= set(dir(rarewatch))
    assert not hasattr(rarewatch, "intervals")


@every_method
def test_numbers_give_floats(method):
    result = interval(3, 50, method=method)
    assert isinstance(result, Interval)
    assert [type(limit) for limit in result] == [float, float]
    assert result.lower < 0.06 < result.upper


@every_method
def test_arrays_broadcast_and_agree_with_numbers(method):
    failures, trials = [0, 1, 20_000], [20_000, 10**9, 10**24]
    lower, upper = interval(np.array(failures)[:, None], trials, method=method)
    assert lower.shape == upper.shape == (3, 3)
    for row, column in np.ndindex(3, 3):
        expected = interval(failures[row], trials[column], method=method)
        assert (lower[row, column], upper[row, column]) == pytest.approx(expected, rel=1e-15, abs=0)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int64, np.uint64, np.float16, np.float32, object])
def test_the_type_of_an_array_does_not_change_the_limits(dtype):
    assert np.array_equal(
        interval(np.array([200], dtype), np.array([250], dtype)), interval([200.0], [250.0])
    )


def test_any_real_number_is_a_count():
    assert interval(Decimal(3), Fraction(50), Decimal("0.95"), burst=np.int64(2)) == interval(1.5, 25)
    assert interval(10**24, 1e24).upper == 1


@every_method
def test_no_trials_is_no_evidence(method):
    assert interval(0, 0, method=method) == (0, 1)
    lower, upper = interval([0, 5, 0], [0, 50, 5e-324], method=method)
    assert (list(lower[::2]), list(upper[::2])) == ([0, 0], [1, 1])
    assert (lower[1], upper[1]) == interval(5, 50, method=method)


@every_method
@pytest.mark.parametrize("empty", [[], np.zeros((0, 3), np.int64), np.array([], object)])
def test_empty_arrays_give_empty_arrays(method, empty):
    lower, upper = interval(empty, empty, method=method)
    assert lower.shape == upper.shape == np.shape(empty)


@pytest.mark.parametrize("method", GUARANTEED)
def test_a_long_array_takes_little_more_memory_than_its_result(method):
    failures = np.arange(400_000) % 3
    failures.flags.writeable = False
    expected = interval([0, 1, 2], 10**12, method=method)
    tracemalloc.start()
    lower, upper = interval(failures, 10**12, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * (lower.nbytes + upper.nbytes)
    np.testing.assert_allclose(
        [lower, upper], [expected.lower[failures], expected.upper[failures]], rtol=1e-15
    )


@settings(max_examples=400)
@given(counts(40), confidences, st.sampled_from(GUARANTEED), st.booleans())
def test_the_observed_ratio_is_strictly_inside_even_where_doubles_run_out(
    pair, confidence, method, one_sided
):
    failures, trials = pair
    lower, upper = interval(failures, trials, confidence, method, one_sided)
    assert 0 <= lower < upper <= 1
    assert lower < Fraction(failures, trials) or failures == lower == 0
    assert upper > Fraction(failures, trials) or (failures == trials and upper == 1)


@pytest.mark.parametrize("method", [method for method in METHODS if method != "empirical"])
@pytest.mark.parametrize("one_sided", [False, True])
def test_extreme_and_fractional_counts_give_ordered_limits(method, one_sided):
    sizes = np.array([0, 1e-300, 1e-99, 1e-20, 1e-3, 0.5, 1, 1.5, 9999.5, 1e16, 1e24, 1e100, 1e200, 5e299])
    failures, trials = sizes[:, None], sizes[:, None] + sizes
    ratio = failures / np.where(trials, trials, 1)
    for confidence in CONFIDENCES:
        lower, upper = interval(failures, trials, confidence, method, one_sided)
        assert ((lower >= 0) & (lower <= upper) & (upper <= 1) & ~np.signbit(lower)).all()
        assert ((lower <= ratio) & (ratio <= upper)).all()


@pytest.mark.parametrize("method", [method for method in METHODS if method != "empirical"])
def test_one_sided_limits_each_take_all_of_delta(method):
    assert interval(7, 90, 0.95, method, one_sided=True) == interval(7, 90, 0.9, method)
    assert interval(7, 90, 0.1, method, one_sided=True) == interval(7, 90, 0.5, method, one_sided=True)


@pytest.mark.parametrize("method", ["explicit", "anytime"])
def test_burst_counts_groups_in_place_of_trials(method):
    assert interval(160, 16_000, method=method, burst=16) == interval(10, 1000, method=method)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"failures": 11}, "failures must not exceed trials, but 11 is more than 10$"),
        ({"failures": [1, 11]}, "failures must not exceed trials.* at index 1"),
        ({"failures": 2**60 + 1, "trials": 2**60}, "failures must not exceed"),
        ({"failures": 10**24 + 1, "trials": 10**24}, "failures must not exceed"),
        ({"failures": 1, "trials": 0}, "failures must not exceed"),
        ({"failures": [1, 2], "trials": [3, 4, 5]}, r"failures and trials .* \(2,\) and \(3,\)"),
        *[
            ({name: value}, f"{name} ")
            for name in ("failures", "trials")
            for value in (
                *(-1, -(10**30), np.nan, np.inf, [1, np.nan], 10**400, Decimal("NaN"), Decimal("sNaN")),
                *(None, "3", [1, None], True, 1j, [[1], [1, 2]], np.ma.array([1, 1], mask=[0, 1])),
                *(np.timedelta64(3), np.array([np.inf], np.float32)),
            )
        ],
        *[
            ({"confidence": value}, "confidence ")
            for value in (0, 1, 95, -0.5, np.nan, None, "0.95", [0.9], True, Decimal("0." + "9" * 20))
        ],
        ({"method": "wald"}, "method must be one of explicit, exact, anytime, empirical, wilson, normal"),
        ({"one_sided": "no"}, "one_sided "),
        *[({"burst": value}, "burst ") for value in (0, -1, 1.5, np.nan, np.inf, True, "16", None)],
        *[({"burst": 16, "method": m}, "burst needs") for m in ("exact", "empirical", "wilson", "normal")],
        ({"method": "empirical", "confidence": 0.9}, "confidence must be 0.95, 0.99 or 0.999"),
        ({"method": "empirical", "one_sided": True}, "confidence .*0.975, 0.995 or 0.9995"),
    ],
)
def test_impossible_input_names_the_argument(arguments, message):
    with pytest.raises(ValueError, match=f"^{message}"):
        interval(**{"failures": 1, "trials": 10} | arguments)
