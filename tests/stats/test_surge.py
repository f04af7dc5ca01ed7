import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.guarantees import RATE, surge_alarms
from rarewatch.stats.surge import ALTERNATIVES, advance, alarm_level, judge

pytestmark = pytest.mark.filterwarnings("error")
YEAR = 365 * 86400


def frozen(values):
    array = np.array(values)
    array.flags.writeable = False
    return array


def alarms(polls, above=1e-3):
    """Whether one series is alarmed after each poll of (failures, trials). No input can be written to."""
    above, scores, alarmed, states = frozen([above]), np.zeros((1, ALTERNATIVES)), [False], []
    level = frozen(alarm_level(above, 1, YEAR, 60))
    for failures, trials in polls:
        failures = frozen([float(failures)])
        scores = advance(frozen(scores), failures, frozen([float(trials)]), above, 1)
        scores, alarmed = judge(frozen(scores), frozen(alarmed), failures, level)
        assert np.isfinite(scores).all()
        states.append(bool(alarmed[0]))
    return states


@pytest.mark.parametrize("burst", [1, 4])
def test_a_score_gains_the_log_likelihood_ratio_from_no_less_than_zero(burst):
    above = np.repeat([1e-3, 0.1], [5000, 4000])
    before = np.tile([2.0, -3.0, 0, 0, 1, 0, 0], (len(above), 1))
    after = advance(before, np.full(len(above), 3 * burst), np.full(len(above), 500 * burst), above, burst)
    for p0 in (1e-3, 0.1):
        for column, multiple in enumerate([1.5, 2, 4, 8, 16, 64, 256]):
            expected = 0
            if (q := p0 * multiple) < 1:
                gain = stats.binom.logpmf(3, 500, q) - stats.binom.logpmf(3, 500, p0)
                expected = max(before[0, column], 0) + gain
            np.testing.assert_allclose(after[above == p0, column], expected, rtol=1e-11)


def test_clean_trials_count_at_rates_too_small_to_change_1():
    scores = advance(np.zeros((1, ALTERNATIVES)), np.array([0]), np.array([1e24]), np.array([1e-21]), 1)
    assert scores[0, :3] == pytest.approx([-500, -1000, -3000])


def test_the_level_shares_the_false_alarms_among_series_and_alternatives():
    level = alarm_level(np.array([1e-3, 0.1, 0.9]), 40, YEAR, 60)
    assert level == pytest.approx([math.log(count * 40 * 525_600) for count in (7, 4, 1)])
    assert alarm_level(np.full(3, 1e-3), 40, YEAR, 60).tolist() == [level[0]] * 3
    assert (alarm_level(np.array([0.9, np.nan]), 0, 1, 60) > 0).all()


def test_a_monitor_without_series_has_no_alarms():
    none = np.zeros(0)
    scores = advance(np.zeros((0, ALTERNATIVES)), none, none, none, 1)
    scores, alarmed = judge(scores, none > 0, none, alarm_level(none, 0, YEAR, 60))
    assert (scores.shape, alarmed.shape) == ((0, ALTERNATIVES), (0,))


def test_one_failure_in_three_requests_raises_no_alarm():
    assert alarms([(1, 3)]) == [False]


@pytest.mark.parametrize("above", [np.nan, 1 - 1e-16])
def test_a_series_without_alternatives_raises_no_alarm(above):
    assert not any(alarms([(1e24, 1e24)] * 3, above))


@pytest.mark.parametrize(("above", "failures"), [(1e-3, 20), (0.666, 900), (0.7, 900), (0.95, 1000)])
def test_a_clear_excess_raises_the_alarm(above, failures):
    assert alarms([(failures, 1000)], above) == [True]


def test_a_poll_without_failures_raises_no_alarm_even_if_the_level_has_dropped():
    scores = np.full((2, ALTERNATIVES), 20.0)
    assert judge(scores, np.zeros(2, bool), np.array([0, 1]), np.full(2, 20.0))[1].tolist() == [False, True]


def test_no_traffic_does_not_clear_an_alarm():
    assert all(alarms([(50, 1000), *[(0, 0)] * 100]))
    assert all(alarms([(1e23, 1e24), (0, 0)]))


def test_a_long_incident_clears_as_fast_as_a_short_one():
    recoveries = [alarms([(4, 1000)] * length + [(0, 1000)] * 50)[length - 1 :] for length in (50, 2000)]
    assert recoveries[0] == recoveries[1]
    assert (recoveries[0][:2], recoveries[0][-1]) == ([True, True], False)


def test_alarmed_scores_shift_to_the_level_and_reset_under_half_of_it():
    scores = np.array([[30.0, 25], [5, 1], [4.9, 1], [4.9, 1]]).repeat([1, ALTERNATIVES - 1], axis=1)
    scores, alarmed = judge(scores, np.array([True, True, True, False]), np.zeros(4), np.full(4, 10.0))
    assert scores[:, :2].tolist() == [[10, 5], [5, 1], [0, 0], [4.9, 1]]
    assert alarmed.tolist() == [True, True, False, False]


@pytest.mark.parametrize("trials_a_poll", [2, 1000, 100_000])
def test_false_alarms_keep_their_promise_with_the_rate_exactly_at_above(trials_a_poll):
    assert surge_alarms(trials_a_poll, monitors=60, days=4) <= 1


def test_the_same_simulation_sees_alarms_when_the_rate_is_higher():
    assert surge_alarms(1000, monitors=20, days=1, rate=2 * RATE) >= 5


def test_burst_restores_the_promise_on_16_error_bursts():
    assert surge_alarms(1600, monitors=60, days=2, group=16) > 10
    assert surge_alarms(1600, monitors=60, days=2, group=16, burst=16) <= 1
