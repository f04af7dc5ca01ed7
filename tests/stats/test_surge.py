import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from scipy import stats

from benchmarks import surge as simulated
from benchmarks.surge import ANY_BURST, BUDGET, DAY, SURGE
from rarewatch.stats import surge

pytestmark = pytest.mark.filterwarnings("error")
YEAR = 365 * 86400
MULTIPLES = [1.5, 2, 4, 8, 16, 64, 256]


def frozen(values):
    array = np.array(values)
    array.flags.writeable = False
    return array


def alarms(polls, above=1e-3, **rule):
    """Whether one series is alarmed after each poll of (failures, trials)."""
    failures, trials = np.array(polls, dtype=float).T[:, :, None]
    rule = replace(SURGE, above=above, keep_firing_for=0.0, **rule)
    return simulated.surge_firing(failures, trials, rule)[:, 0].tolist()


@pytest.mark.parametrize("burst", [1, 4])
def test_a_gain_is_the_log_likelihood_ratio(burst):
    above, ones = frozen([1e-3, 0.1]), np.ones(2)
    gains = surge.LikelihoodRatios(burst).gains(3 * burst * ones, 500 * burst * ones, above)
    for p0, found in zip(above, gains, strict=True):
        rates = [p0 * multiple for multiple in MULTIPLES if p0 * multiple < 1]
        expected = stats.binom.logpmf(3, 500, rates) - stats.binom.logpmf(3, 500, p0)
        np.testing.assert_allclose(found, [*expected, *[-np.inf] * (7 - len(rates))], rtol=1e-11)


@pytest.mark.parametrize("seed", range(20))
def test_the_first_alarm_comes_when_the_sum_over_all_starts_of_a_change_reaches_the_level(seed):
    """That sum is the definition of the Shiryaev-Roberts statistic. It is worked out here in full."""
    random = np.random.default_rng(seed)
    trials = random.integers(1, 1500, 40)
    polls = list(zip(random.binomial(trials, 0.003).tolist(), trials.tolist(), strict=True))
    p0 = mpmath.mpf("0.001")

    def statistic(end):
        since = [map(sum, zip(*polls[start:end], strict=True)) for start in range(end)]
        return sum(
            m**k * ((1 - m * p0) / (1 - p0)) ** (n - k) for k, n in since for m in map(mpmath.mpf, MULTIPLES)
        )

    first = next(at for at, (k, _) in enumerate(polls) if k and statistic(at + 1) >= 7 * YEAR / 60)
    assert alarms(polls).index(True) == first


@pytest.mark.parametrize("seed", range(20))
def test_the_gain_for_any_burst_has_a_mean_of_1_under_any_distribution_of_failures(seed):
    random = np.random.default_rng(seed)
    trials = 10.0 ** random.integers(1, 15)
    failures, chances = np.floor(trials * random.random(6) ** 8), random.dirichlet(np.ones(6))
    above = np.full(6, chances @ failures / trials)
    gains = surge.AnyBursts().gains(failures, np.full(6, trials), above)
    np.testing.assert_allclose(chances @ np.exp(gains), np.ones(12), rtol=1e-12)


def test_clean_trials_count_at_rates_too_small_to_change_1():
    gains = surge.LikelihoodRatios(1).gains(np.array([0]), np.array([1e24]), np.array([1e-21]))
    assert gains[0, :3] == pytest.approx([-500, -1000, -3000])


def test_the_level_shares_the_false_alarms_among_series_and_alternatives():
    counts = surge.LikelihoodRatios(1).count(np.array([1e-3, 0.1, 0.9]))
    level = surge.alarm_level(counts, 40, YEAR, 60)
    assert level == pytest.approx([math.log(count * 40 * 525_600) for count in (7, 4, 1)])
    assert surge.AnyBursts().count(np.array([1e-3])).tolist() == [12]
    assert (surge.alarm_level(np.array([1, 0]), 0, 1, 60) > 0).all()


def test_one_failure_in_three_requests_raises_no_alarm():
    assert alarms([(1, 3)]) == [False]


@pytest.mark.parametrize("above", [np.nan, 1 - 1e-16])
def test_a_series_without_alternatives_raises_no_alarm(above):
    assert not any(alarms([(1e24, 1e24)] * 3, above))


@pytest.mark.parametrize(("above", "failures"), [(1e-3, 20), (0.666, 900), (0.7, 900), (0.95, 1000)])
def test_a_clear_excess_raises_the_alarm(above, failures):
    assert alarms([(failures, 1000)], above) == [True]


def test_a_poll_without_failures_raises_no_alarm_even_if_the_level_has_dropped():
    scores, alarmed = frozen(np.full((2, 7), 20.0)), frozen([False, False])
    assert surge.judge(scores, alarmed, frozen([0, 1]), frozen([20.0, 20.0]))[0].tolist() == [False, True]


@pytest.mark.parametrize("burst", [None, "any"])
def test_no_traffic_does_not_clear_an_alarm(burst):
    assert all(alarms([(50, 1000)] * 20 + [(0, 0)] * 100, burst=burst)[19:])
    assert all(alarms([(1e23, 1e24)] * 20 + [(0, 0)], burst=burst)[19:])


@pytest.mark.parametrize("burst", [None, "any"])
def test_a_long_incident_clears_as_fast_as_a_short_one(burst):
    recoveries = [
        alarms([(40, 1000)] * length + [(0, 1000)] * 50, burst=burst)[length - 1 :] for length in (50, 2000)
    ]
    assert recoveries[0] == recoveries[1]
    assert (recoveries[0][:2], recoveries[0][-1]) == ([True, True], False)


def test_even_the_shortest_spike_is_over_only_after_the_trials_that_would_give_three_failures():
    assert alarms([(3, 3), *[(0, 100)] * 40]).index(False) == 30


@pytest.mark.parametrize("rule", [SURGE, ANY_BURST], ids=["plain", "any"])
@pytest.mark.parametrize("traffic", [100, 1000, 60_000])
def test_a_short_spike_and_then_a_lasting_3x_does_not_resolve(traffic, rule):
    firing = simulated.after_a_spike(np.random.default_rng(1), rule, traffic, 3, runs=200, minutes=720)
    assert firing.shape[1] > 150
    assert firing.all()


def test_the_median_delay_at_100_requests_an_hour_is_at_most_400_minutes():
    rates = np.repeat([BUDGET / 2, 10 * BUDGET], [DAY, 500])
    counts = simulated.simulate(np.random.default_rng(1), rates, 500, [100])
    assert 280 < np.median(simulated.minutes_to_page(simulated.surge_firing(*counts))) <= 400


def test_false_alarms_keep_their_promise_of_one_a_day_with_the_rate_exactly_at_above():
    rates, traffic = np.full(4 * DAY, BUDGET), [120, 60_000, 6_000_000]
    counts = simulated.simulate(np.random.default_rng(3), rates, 100, traffic)
    firing = simulated.surge_firing(*counts, replace(SURGE, false_alarm_every=86400.0, keep_firing_for=0.0))
    a_day = simulated.pages(firing, 1).sum(axis=0).reshape(3, -1).mean(axis=1) / 4
    assert a_day.min() > 0 and a_day.max() <= 1


def test_any_burst_keeps_the_promise_under_fixed_geometric_and_pareto_bursts_that_may_straddle_polls():
    a_day = simulated.burst_pages_a_day(np.random.default_rng(1), ANY_BURST, days=5, runs=20)
    assert len(a_day) == 10
    assert min(a_day.values()) > 0 and max(a_day.values()) <= 1


def test_a_declared_burst_restores_the_promise_only_up_to_its_size():
    undeclared, declared = (
        simulated.burst_pages_a_day(np.random.default_rng(1), SURGE, days=2, runs=10, burst=burst)
        for burst in (1, 16)
    )
    assert undeclared["16", False] > 10 and declared["1,000", False] > 10
    assert declared["16", False] <= 1
