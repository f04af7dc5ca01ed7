import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarewatch import interval, plan
from rarewatch.stats.methods import GUARANTEED, METHODS
from tests.stats.cases import confidences, reference

pytestmark = pytest.mark.filterwarnings("error")


def test_plan_matches_the_published_ber_test_lengths():
    rows = [row for row in reference("published.csv") if row["upper"] == "1e-12"]
    needed = plan(1e-12, [int(row["failures"]) for row in rows], method="exact", one_sided=True)
    assert [float(f"{trials:.4g}") for trials in needed] == [int(row["trials"]) for row in rows]
    assert len(rows) == 7


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("threshold", [0.01, 0.3, 0.9, 0.999])
def test_plan_is_the_first_count_that_a_full_search_finds(method, threshold):
    failures = [0, 1, 2, 7, 30]
    expected = []
    for count in failures:
        trials = np.arange(count, 9000)
        expected.append(trials[interval(count, trials, method=method).upper <= threshold][0])
    assert plan(threshold, failures, method=method).tolist() == expected


@settings(max_examples=60)
@given(st.floats(0.01, 24), st.integers(0, 18), confidences, st.sampled_from(GUARANTEED), st.booleans())
def test_the_plan_complies_and_one_trial_fewer_does_not(decades, digits, confidence, method, one_sided):
    threshold, failures = 10**-decades, 10**digits - 1
    options = (confidence, method, one_sided, 1 if method == "exact" else 16)
    trials = plan(threshold, failures, *options)
    fewer = min(trials - 1, int(math.nextafter(trials, 0)))
    assert type(trials) is int
    assert interval(failures, trials, *options).upper <= threshold < interval(failures, fewer, *options).upper


def test_arrays_broadcast():
    assert plan([[0.1], [1e-20]], [0, 3]).tolist() == [[plan(t, k) for k in (0, 3)] for t in (0.1, 1e-20)]
    assert plan(0.1, np.arange(40)).tolist() == [plan(0.1, k) for k in range(40)]
    assert plan(0.1, []).shape == (0,)


@pytest.mark.parametrize(
    "arguments",
    [
        *({"threshold": value} for value in (0, 1, -1, np.nan, "1%", None, [0.1, 2], 1e-305, 5e-324)),
        *({"failures": value} for value in (-1, np.nan, "1")),
        {"confidence": 1},
        {"method": "wald"},
        {"burst": 0},
    ],
)
def test_impossible_input_names_the_argument(arguments):
    with pytest.raises(ValueError, match=f"^{next(iter(arguments))} "):
        plan(**{"threshold": 0.1} | arguments)
