from benchmarks.flapping import flaps_a_day
from rarewatch.monitoring.alerts.messages import active_alerts
from tests.builders import DAY, START, Bench, make_monitor, make_rule


def held(window="snapshot", **monitor):
    rules = (make_rule("breach", window, until="recovered"),)
    return Bench(make_monitor(**{"kind": "snapshot", "windows": [window], "rules": rules, **monitor}))


def test_it_starts_on_proof_and_holds_until_the_observed_rate_is_within_the_threshold():
    bench = held()
    for poll, (row, story) in enumerate(
        [
            ((2, 1000), []),
            ((50, 1000), ["firing"]),
            ((2, 1000), ["firing"]),
            ((1, 1000), ["firing", "no longer proven"]),
            ((2, 1000), ["firing", "no longer proven"]),
        ]
    ):
        bench.poll(START + 30 * poll, {"a": row})
        assert bench.story("breach") == story


def test_a_window_without_trials_is_no_recovery_and_the_alert_says_why_it_holds():
    bench = held()
    bench.poll(START, {"a": (50, 1000), "b": (0, 1000)})
    (alert,) = active_alerts(bench.poll(START + 30, {"a": (0, 0), "b": (0, 1000)}))
    assert alert.annotations["summary"].endswith("holds until the observed rate is within the threshold.")


def test_a_new_period_ends_it_even_if_the_observed_rate_is_still_high():
    bench = held("day", kind="events")
    bench.poll(START + DAY - 30, {"a": (50, 1000)})
    bench.poll(START + DAY + 30, {"a": (2, 1000)})
    assert bench.story("breach") == ["firing", "the period ended"]


def test_at_twice_the_threshold_it_flaps_less_than_once_a_week():
    flaps = flaps_a_day(series=50, days=1)
    assert flaps[None] > 10
    assert flaps["recovered"] < 1 / 7
