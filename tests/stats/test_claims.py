"""The limits of the promises in docs/guarantees.md, with fewer runs than the benchmarks."""

from scipy.stats import poisson

from benchmarks.false_breaches import YEAR, false_breaches
from benchmarks.guarantees import passed_by_stopping


def test_explicit_breaks_its_promise_if_the_outcomes_end_the_trials_and_anytime_does_not():
    fixed, stopped = passed_by_stopping("explicit", 2000, looks=1000)
    assert fixed < 0.025 < stopped
    assert passed_by_stopping("anytime", 2000, looks=1000)[1] < 0.025


def test_false_breaches_of_sparse_series_come_as_often_as_poisson_counts_say():
    # With one failure allowed, six prove a breach. It starts when a new poll takes the window past five.
    case = (1.0, 1)
    found = false_breaches("5m", "30s", [case], series=2000, polls=500)
    shared, edge = poisson(0.9), poisson(0.1)
    a_poll = sum(shared.pmf(k) * edge.cdf(5 - k) * edge.sf(5 - k) for k in range(6))
    assert 0.8 < found[case, None] / (a_poll * YEAR / 30) < 1.2
    assert 0 < found[case, "recovered"] <= found[case, None]
