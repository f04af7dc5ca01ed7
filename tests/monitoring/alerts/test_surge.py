from dataclasses import replace

import numpy as np
import pytest

from rarewatch.monitoring.alerts.messages import active_alerts
from tests.builders import HOUR, START, Bench, make_monitor, make_rule, readings


def watched(kind="events", **rule):
    return Bench(make_monitor(kind=kind, every=60.0, rules=(make_rule("surge", **rule),)))


def feed(bench, rows, first=0):
    for poll, row in enumerate(rows, first):
        bench.poll(START + 60 * poll, {"a": row})


def test_one_failure_in_three_requests_pages_nobody():
    bench = watched()
    feed(bench, [(0, 0), (1, 3), *[(0, 0)] * 5])
    assert bench.alerts == []


def test_a_surge_fires_at_once_and_ends_when_it_is_over():
    bench = watched(keep_firing_for=300)
    feed(bench, [(0, 1000)] * 5 + [(100, 1000)])
    (alert,) = bench.alerts
    assert alert.labels == {
        "alertname": "RarewatchSurge",
        "monitor": "links",
        "severity": "critical",
        "link": "a",
    }
    assert "surged over 0.001: lately 100 failures in 1,000 trials" in alert.annotations["summary"]
    # The level is 15.1, and each clean poll takes 0.5 from the slowest score. So the 16th clears the alarm.
    feed(bench, [(0, 1000)] * 20, first=6)
    assert bench.story("surge") == ["firing"]
    feed(bench, [(0, 1000)], first=26)
    assert bench.story("surge") == ["firing", "the surge is over"]


def test_a_restart_at_every_poll_changes_nothing():
    rows = [
        (int(failures), 1000) for failures in np.random.default_rng(1).binomial(1000, [0.003] * 40 + [0] * 20)
    ]
    steady, restarted = watched(), watched()
    feed(steady, rows)
    for poll, row in enumerate(rows):
        feed(restarted, [row], first=poll)
        restarted.restart(START + 60 * poll)
    assert steady.story("surge") == ["firing", "the surge is over"]
    assert restarted.alerts == steady.alerts


def test_a_lower_alarm_level_fires_nothing_without_a_failure():
    bench = watched()
    feed(bench, [(0, 1), (2, 2)])
    bench.restart(START + 60, replace(bench.monitor, rules=(make_rule("surge", false_alarm_every=120),)))
    feed(bench, [(0, 1)], first=2)
    assert bench.alerts == []
    feed(bench, [(1, 1)], first=3)
    assert bench.story("surge") == ["firing"]


def incident(start, end):
    """A tenth of 10 requests a second fail between these times, and after them traffic stops."""

    def query(first, last):
        bad = max(min(last, end) - max(first, start), 0)
        return {"a": (bad, 10 * max(min(last, end) - first, 0))}

    return query


def test_backfill_pages_for_an_incident_that_goes_on_and_not_for_one_that_is_over():
    over, going_on = watched(), watched()
    over.poll(START, incident(START - 1800, START - 600))
    going_on.poll(START, incident(START - 1800, START))
    assert (over.story("surge"), going_on.story("surge")) == ([], ["firing"])


def test_catching_up_after_a_stop_pages_for_no_incident_that_is_over():
    bench = watched()
    feed(bench, [(0, 600)])
    bench.poll(START + HOUR, incident(START + 600, START + 1200))
    assert bench.alerts == []


def test_an_outage_does_not_end_a_surge():
    bench = watched("counter")
    feed(bench, [(0, 0), (100, 1000)])
    for poll in range(2, 30):
        bench.fail(START + 60 * poll)
    assert bench.story("surge") == ["firing"]


@pytest.mark.parametrize(
    ("edit", "story"), [({}, ["firing"]), ({"burst": 2}, []), ({"threshold": 0.002}, [])]
)
def test_evidence_does_not_outlive_the_settings_that_weighed_it(edit, story):
    bench = watched()
    feed(bench, [(0, 1), (2, 2)])
    bench.restart(START + 60, replace(bench.monitor, **edit))
    feed(bench, [(1, 1)], first=2)
    assert bench.story("surge") == story


@pytest.mark.parametrize("edit", [{"burst": 64}, {"threshold": 0.2}])
def test_an_edit_that_voids_the_evidence_is_not_announced_as_recovery(edit):
    bench = watched(keep_firing_for=120)
    feed(bench, [(100, 1000)])
    bench.restart(START, replace(bench.monitor, **edit))
    feed(bench, [(1, 10)], first=1)
    bench.restart(START + 60)
    feed(bench, [(1, 10)] * 2, first=2)
    assert bench.story("surge") == ["firing", "the settings changed"]


def test_a_surge_that_is_over_the_new_rate_too_goes_on_and_ends_as_usual():
    bench = watched(keep_firing_for=120)
    feed(bench, [(100, 1000)])
    bench.restart(START, replace(bench.monitor, threshold=0.002))
    feed(bench, [(1, 10), (100, 1000), *[(0, 10_000)] * 3], first=1)
    assert bench.story("surge") == ["firing", "the surge is over"]


def test_a_surge_that_is_only_kept_firing_claims_no_high_rate():
    bench = watched(keep_firing_for=300)
    feed(bench, [(100, 1000), (0, 10_000), (0, 10_000)])
    (alert,) = active_alerts(bench.tracker.snapshot)
    assert alert.annotations["summary"] == (
        "link=a: There is no longer enough evidence of a rate over 0.001. The alert holds for now."
    )


def test_a_series_that_left_in_a_surge_does_not_page_by_coming_back():
    bench = watched()
    feed(bench, [(100, 1000)])
    for later in (HOUR, 2 * HOUR):
        bench.poll(START + later, {"b": (0, 10)})
    feed(bench, [(0, 1), (1, 3)], first=121)
    assert bench.story("surge") == ["firing", "series gone"]


@pytest.mark.parametrize(("others", "story"), [(0, ["firing"]), (9_999, [])])
def test_the_promise_on_false_alarms_is_shared_among_all_series(others, story):
    """The alarm level rises by ln 10,000 = 9.2, and each failure here weighs at most ln 256 = 5.5."""
    bench = watched()
    bench.poll(START + 60, {f"other-{number}": (0, 10) for number in range(others)} | {"a": (0, 10)})
    bench.poll(START + 120, {"a": (4, 4)})
    assert bench.story("surge") == story


def test_a_multiple_follows_the_threshold_of_each_series():
    bench = watched(above_multiple=5.0)
    rows = {"strict": (300, 10_000), "lax": (300, 10_000), "very lax": (9000, 10_000)}
    bench.poll(START, readings(rows, threshold=[0.001, 0.01, 0.5]))
    summaries = sorted(alert.annotations["summary"].partition(": lately")[0] for alert in bench.alerts)
    # Five times 0.5 is no rate, so that series is held to halfway between its threshold and 1.
    assert summaries == [
        "link=strict: The failure rate has surged over 0.005",
        "link=very lax: The failure rate has surged over 0.75",
    ]


@pytest.mark.parametrize("outage", [4 * 60, 3 * HOUR])
def test_an_increase_over_an_outage_starts_no_surge_but_the_next_one_can(outage):
    bench = watched("counter")
    feed(bench, [(0, 0), (0, 1000), (0, 2000)])
    back, trials = START + 120 + outage, 2000 + 1000 * outage // 60
    bench.poll(back, {"a": (2000, trials)})
    bench.poll(back + 60, {"a": (2001, trials + 1000)})
    assert (bench.alerts, bench.counts("1h")["a"][0]) == ([], 2001 if outage < HOUR else 1)
    bench.poll(back + 120, {"a": (2101, trials + 2000)})
    assert bench.story("surge") == ["firing"]


def test_an_outage_at_the_very_start_is_not_taken_for_the_usual_pace():
    bench = watched("counter")
    for second in (0, *range(3 * HOUR, 3 * HOUR + 600, 60)):
        bench.poll(START + second, {"a": (0, 10 * second)})
    bench.poll(START + 4 * HOUR, {"a": (2000, 40 * HOUR)})
    assert bench.alerts == []


def test_a_collector_that_writes_once_an_hour_is_no_outage():
    bench = watched("counter")
    for minute in range(4 * 60):
        hour = minute // 60
        row = {"a": (500 * (hour == 3), 10_000 * hour)}
        bench.poll(START + 60 * minute, readings(row, time=START + HOUR * hour))
    assert bench.story("surge") == ["firing"]


def test_with_any_burst_one_huge_burst_pages_nobody_and_a_lasting_excess_does():
    bench = watched(burst="any")
    feed(bench, [(0, 10_000)] * 5 + [(5000, 10_000)] * 2 + [(0, 10_000)] * 30)
    assert bench.alerts == []
    feed(bench, [(100, 10_000)] * 20 + [(0, 10_000)] * 60, first=37)
    assert bench.story("surge") == ["firing", "no longer proven"]
    assert "The surge is no longer proven; this is no proof" in bench.alerts[-1].annotations["summary"]


@pytest.mark.parametrize(("before", "after"), [(None, "any"), ("any", None)])
@pytest.mark.parametrize("has_series", [True, False])
def test_burst_any_can_be_switched_on_and_off(before, after, has_series):
    bench = watched(burst=before)
    for poll in range(20):
        bench.poll(START + 60 * poll, {"a": (100, 1000)} if has_series else {})
    bench.restart(START + 60 * 19, replace(bench.monitor, rules=(make_rule("surge", burst=after),)))
    feed(bench, [(0, 1000)] + [(100, 1000)] * 20, first=20)
    assert bench.story("surge") == ["firing", "the settings changed"] * has_series + ["firing"]
