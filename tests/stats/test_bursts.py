"""The evidence for bursts, against its formula in 60 digits and against sums over every outcome."""

from itertools import product

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rarewatch.stats.bursts import log_evidence, rounded_down, spike_size


def one(failures, trials, function=log_evidence):
    return function(np.array(failures, dtype=float)[:, None], np.array(trials, dtype=float)[:, None])[0]


def by_mpmath(failures, trials):
    def excess(a, na, b, nb):
        share, tilt = na / (na + nb), min(mpmath.mpf("0.8"), 3 / mpmath.sqrt(max(a + b, 1)))
        f = share * (1 + tilt * nb / na) ** a * (1 - tilt) ** b
        f += (1 - share) * (1 - tilt) ** a * (1 + tilt * na / nb) ** b
        return min(f, 1) if a <= (a + b) * share else f

    with mpmath.workdps(60):
        left, own, right = (tuple(map(mpmath.mpf, pair)) for pair in zip(failures, trials, strict=True))
        return float(mpmath.log((1 + min(excess(*own, *left), excess(*own, *right))) / 2))


def mean_of_e(groups, burst=1):
    """`groups` has, for each of the three polls, the size and the rate of each group that fails whole."""
    chances = []
    for poll in groups:
        chances.append(np.ones(1))
        for size, rate in poll:
            chances[-1] = np.convolve(chances[-1], [1 - rate, *[0] * (size - 1), rate])
    failures = np.indices([len(each) for each in chances], dtype=float).reshape(3, -1)
    trials = np.broadcast_to(failures.max(axis=1, keepdims=True), failures.shape)
    return np.einsum("i,j,k->ijk", *chances).ravel() @ np.exp(log_evidence(failures, trials, burst))


@given(st.lists(st.tuples(st.integers(0, 10**6), st.integers(1, 10**21)), min_size=3, max_size=3))
def test_the_evidence_is_the_formula(polls):
    failures, trials = [k for k, _ in polls], [k + more for k, more in polls]
    assert one(failures, trials) == pytest.approx(by_mpmath(failures, trials), rel=1e-9, abs=1e-7)


@pytest.mark.parametrize("trials", [(1, 1, 1), (12, 12, 12), (2, 30, 5), (40, 3, 25), (1, 9, 60)])
def test_the_mean_is_at_most_1_unless_the_rate_exceeds_both_neighbours(trials):
    for rates in product([0.0, 0.02, 0.3, 0.31, 0.9, 1.0], repeat=3):
        if rates[1] <= max(rates[0], rates[2]):
            assert mean_of_e([[(1, rate)] * n for rate, n in zip(rates, trials, strict=True)]) <= 1 + 1e-12


@pytest.mark.parametrize("seed", range(10))
def test_the_mean_is_at_most_1_when_the_rate_climbs_within_the_polls(seed):
    random = np.random.default_rng(seed)
    ends = random.integers(1, 20, 3).cumsum()
    rates = np.sort(random.uniform(*np.sort(random.random(2)), ends[-1]))
    assert mean_of_e([[(1, rate) for rate in poll] for poll in np.split(rates, ends[:2])]) <= 1 + 1e-12


@pytest.mark.parametrize("rate", [0.001, 0.01, 0.1])
@pytest.mark.parametrize("sizes", [[4] * 12, [1, 2, 3, 4] * 5])
def test_groups_raise_the_mean_over_1_until_burst_covers_them(sizes, rate):
    groups = [[(size, rate) for size in sizes]] * 3
    assert mean_of_e(groups, burst=4) <= 1 + 1e-12 < mean_of_e(groups)


@given(st.integers(1, 500), st.integers(500, 10**18), st.integers(1, 10**18), st.integers(1, 10**18))
def test_rounding_clean_neighbours_down_never_adds_evidence(failures, own, before, after):
    exact = np.array([before, after], dtype=float)
    stored = rounded_down(exact)
    assert ((exact * 31 / 32 <= stored) & (stored <= exact)).all()
    counts = [0, failures, 0]
    assert one(counts, [stored[0], own, stored[1]]) <= one(counts, [before, own, after]) + 1e-9


def test_a_spike_between_clean_polls_has_the_size_of_its_failures():
    assert one([0, 16, 0], [900, 1000, 5000], spike_size) == 16
