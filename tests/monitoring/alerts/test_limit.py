"""`limit`: the worst series fire on their own, and an overflow alert counts the rest."""

from dataclasses import replace

import numpy as np
import pytest

from rarewatch.monitoring.alerts.messages import active_alerts
from rarewatch.monitoring.storage.checkpoint import retire
from tests.builders import HOUR, START, Bench, make_monitor, make_rule

GOOD = (0, 10**6)


def limited(limit=2, **rule):
    return make_monitor(kind="snapshot", rules=(make_rule("breach", "snapshot", limit=limit, **rule),))


def bad(**failures):
    return {link: (count, 1000) if count else GOOD for link, count in failures.items()}


def name(alert):
    return "overflow" if alert.labels.get("overflow") == "true" else alert.labels["link"]


def told(bench):
    """What a receiver believes to be firing. No alert may fire twice, or end without having fired."""
    firing = set()
    for alert in bench.alerts:
        assert (name(alert) in firing) == (alert.state == "resolved")
        firing ^= {name(alert)}
    return firing


def overflow_summary(bench):
    alerts = active_alerts(bench.tracker.snapshot)
    return next(alert.annotations["summary"] for alert in alerts if name(alert) == "overflow")


def test_the_worst_fire_and_one_more_alert_counts_the_rest():
    bench = Bench(limited())
    bench.poll(START, bad(a=50, b=900, c=0, d=60, e=700, f=70, g=80))
    assert told(bench) == {"b", "e", "overflow"}
    assert bench.alerts[-1].labels == {
        "alertname": "RarewatchBreach",
        "monitor": "links",
        "window": "snapshot",
        "severity": "critical",
        "overflow": "true",
    }
    assert overflow_summary(bench) == (
        "links: 4 more series have this alert, beyond the limit of 2 that are sent on their own. "
        "The worst: link=g; link=f; link=d."
    )


def test_those_that_fire_keep_their_place_and_the_worst_of_the_rest_takes_a_free_one():
    bench = Bench(limited())
    bench.poll(START, bad(a=50, b=50, c=0, d=0))
    assert told(bench) == {"a", "b"}
    bench.poll(START + 30, bad(a=50, b=50, c=800, d=900))
    assert told(bench) == {"a", "b", "overflow"}
    bench.poll(START + 60, bad(a=0, b=50, c=800, d=900))
    assert told(bench) == {"b", "d", "overflow"}
    assert overflow_summary(bench).endswith(
        "1 more series has this alert, beyond the limit of 2 that are sent on their own. Not sent: link=c."
    )
    bench.poll(START + 90, bad(a=0, b=0, c=800, d=900))
    assert told(bench) == {"c", "d"}
    assert [alert.reason for alert in bench.alerts if name(alert) == "overflow"] == [None, "no more overflow"]


@pytest.mark.parametrize(
    ("when", "window", "rows"),
    [
        ("surge", None, {"a": (100, 10_000), "worst": (900, 1000), "thin": (5, 5)}),
        ("unproven", "all", {"a": (0, 1000), "worst": (3, 1000), "thin": (0, 500)}),
        ("unproven", "all", {"a": (0, 1000), "worst": (0, 5), "thin": (0, 500)}),
    ],
)
def test_each_kind_of_alert_knows_its_worst(when, window, rows):
    bench = Bench(make_monitor(kind="events", windows=["all"], rules=(make_rule(when, window, limit=1),)))
    bench.poll(START, {})
    bench.poll(START + 30, rows)
    assert told(bench) == {"worst", "overflow"}


def test_missing_data_does_not_end_the_overflow():
    bench = Bench(limited(1))
    bench.poll(START, bad(a=900, b=50))
    bench.fail(START + 600)
    bench.poll(START + 630, {"a": (0, 0), "b": (0, 0)})
    for minute in range(11, 60):
        bench.poll(START + 60 * minute, bad(a=900))
    assert [alert.state for alert in bench.alerts] == ["firing", "firing"]
    bench.poll(START + 2 * HOUR, bad(a=900))
    assert told(bench) == {"a"}


def test_an_alert_that_is_only_kept_firing_is_not_given_a_free_place():
    bench = Bench(limited(1, keep_firing_for=60))
    for poll, rows in enumerate([bad(a=900, b=50), bad(a=0, b=50), *[bad(a=0, b=0)] * 3]):
        bench.poll(START + 30 * poll, rows)
    assert ([name(alert) for alert in bench.alerts], told(bench)) == (["a", "overflow"] * 2, set())


@pytest.mark.parametrize(
    ("limit", "firing"),
    [(None, {"a", "b", "c", "d"}), (1, {"a", "overflow"}), (3, {"a", "b", "c", "overflow"})],
)
def test_an_edit_of_the_limit_takes_effect_at_the_next_poll(limit, firing):
    bench, rows = Bench(limited()), bad(a=900, b=800, c=700, d=600)
    bench.poll(START, rows)
    bench.restart(START, limited(limit))
    bench.poll(START + 30, rows)
    assert told(bench) == firing
    assert {alert.reason for alert in bench.alerts} <= {None, "the settings changed"}


@pytest.mark.parametrize("removed", ["rule", "monitor"])
def test_removal_ends_only_the_alerts_that_were_sent(removed):
    bench = Bench(limited())
    bench.poll(START, bad(a=900, b=800, c=700, d=600))
    if removed == "rule":
        bench.restart(START, replace(bench.monitor, rules=()))
    else:
        bench.tracker.save()
        bench.alerts += retire("links", bench.archive, START)
    assert (len(bench.alerts), told(bench)) == (6, set())


@pytest.mark.parametrize("seed", range(10))
def test_every_alert_of_an_unlimited_rule_is_either_sent_or_counted(seed):
    random = np.random.default_rng(seed)
    rule = {"pending_for": 30.0 * random.integers(3), "keep_firing_for": 30.0 * random.integers(3)}
    free, bench = Bench(limited(None, **rule)), Bench(limited(3, **rule))
    failures, most = np.zeros(12, dtype=int), 0
    for poll in range(80):
        failures = np.where(
            random.random(12) < 0.2, random.integers(0, 2, 12) * random.integers(50, 900, 12), failures
        )
        rows, before = bad(**{f"s{at}": int(count) for at, count in enumerate(failures)}), told(bench)
        free.poll(START + 30 * poll, rows)
        snapshot = bench.poll(START + 30 * poll, rows)
        if random.random() < 0.2:
            snapshot = bench.restart(START + 30 * poll)
        counted = {snapshot.keys[row][0] for g in snapshot.alerts if g.counted for row in g.counted.rows}
        own = told(bench) - {"overflow"}
        assert len(own) <= 3 and not own & counted and own | counted == told(free)
        assert before & told(free) <= own
        assert ("overflow" in told(bench)) == bool(counted)
        assert told(bench) == {name(alert) for alert in active_alerts(snapshot) if alert.state == "firing"}
        most = max(most, len(counted))
    assert most > 0
