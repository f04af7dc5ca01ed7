"""`sum_over`, through the real poller, with and without a history."""

import pytest

from rarewatch.monitoring.quality_text import quality_notes
from tests.builders import DAY, HOUR, START

T = 10**12
ALL_ALERTS = [{"when": when} for when in ("breach", "surge", "stale", "missing")]
LATEST = "SELECT * FROM readings WHERE time = (SELECT MAX(time) FROM readings)"


@pytest.fixture(params=["polls", "polls without time", "slices"])
def sums(request, table):
    def make(columns=("failures", "trials"), **keys):
        if request.param != "slices":
            names = ", ".join(("link", "port", *columns))
            keys["query"] = LATEST if request.param == "polls" else LATEST.replace("*", names)
        return table(columns, sum_over=["port"], **keys)

    return make


def ports(**failures):
    """For `collect`: ports of the link `a` that gain 1,000 trials a second, with a function for failures."""
    return lambda time: [
        (time, "a", port, count(time - START) if callable(count) else count, T + 1000 * (time - START))
        for port, count in failures.items()
    ]


def incidents(rig):
    return {"/".join(note.incident).strip("/"): note.amount for note in quality_notes(rig.snapshot, 0)}


def test_a_counter_that_joins_takes_a_baseline_and_one_that_restarts_costs_the_others_nothing(sums):
    rig = sums()
    rig.collect(90, ports(p=5, q=7))
    rig.collect(60, ports(p=5, q=8, old=10**6))
    rig.restart()
    rig.collect(30, lambda time: [*ports(q=9, old=10**6)(time), (time, "a", "p", 1, 10_000)])
    assert rig.counts() == {"a": (3, (4 + 5 + 2) * 30_000 + 10_000)}
    assert incidents(rig) == {"restart": 1}


def test_a_counter_that_leaves_withdraws_nothing_and_is_on_record(sums, caplog):
    rig = sums(alerts=ALL_ALERTS)
    rig.collect(120, ports(p=0, q=0))
    for _ in range(6):
        assert not rig.collect(30, ports(p=0)).stale.any()
    assert (rig.alerts, incidents(rig)) == ([], {"skipped/counter_missing": 1})
    assert "link=a, port=q: A counter of this sum had no new reading" in caplog.text
    rig.collect(30, ports(p=0, q=4))
    assert rig.counts() == {"a": (4, 2 * 300_000)}


def test_gone_after_makes_the_sum_wait_for_a_counter(sums):
    rig = sums(alerts=ALL_ALERTS, gone_after="10m")
    rig.collect(120, ports(p=0, q=0))
    assert rig.collect(120, ports(p=0)).stale.tolist() == [True]
    assert "A counter of this sum had no new reading" in rig.summary("missing")
    assert rig.collect(510, ports(p=0)).stale.tolist() == [False]


def test_a_page_does_not_end_because_the_failing_counter_vanished(sums):
    rig = sums(alerts=[{"when": "breach"}], windows=["5m"], every="1m")
    rig.collect(300, ports(p=0, q=lambda time: 50 * time), every=60)
    assert rig.collect(3000, ports(p=0), every=60).stale.tolist() == [True]
    assert rig.story("breach") == ["firing"]
    rig.collect(720, ports(p=0), every=60)
    assert rig.story("breach") == ["firing", "now compliant"]


def test_sound_counters_that_come_and_go_keep_no_page_from_ending(sums):
    rig = sums(alerts=[{"when": "breach"}], windows=["5m"])

    def rows(time):
        passing = {f"pod {(time - START) // 30 + n}": 0 for n in range(3)}
        return ports(p=lambda time: 50 * min(time, 200), **passing)(time)

    for _ in range(20):
        assert not rig.collect(30, rows).stale.any()
    assert rig.story("breach")[0] == "firing" != rig.story("breach")[-1]


@pytest.mark.parametrize(("value", "reason"), [(None, "null"), (2**32 - 1, "saturated")])
def test_a_stuck_counter_withdraws_the_sum_and_its_time_is_not_watched(sums, value, reason):
    rig = sums(alerts=ALL_ALERTS, windows=["day"], now=START + DAY - 600, backfill="0s")
    if "start" not in rig.keys["query"]:
        del rig.keys["backfill"]
    rig.collect(150, ports(p=0, q=0))
    assert not rig.collect(30, ports(p=0, q=value)).stale.any()
    assert rig.collect(480, ports(p=0, q=value)).stale.tolist() == [True]
    assert (rig.story("missing"), incidents(rig)) == (["firing"], {f"rejected/{reason}": 17})
    assert "port=q" in rig.snapshot.health.rejections[0]
    assert 100 < rig.report()[0]["watched_seconds"] < 240
    assert not rig.collect(30, ports(p=0, q=0)).stale.any()


def test_a_sum_has_the_lowest_threshold_of_its_counters(sums):
    rig = sums(("failures", "trials", "threshold"))

    def rows(**thresholds):
        return lambda time: [(time, "a", port, 0, time, own) for port, own in thresholds.items()]

    assert rig.collect(120, rows(p=0.5, q=None, r=1e-6)).threshold.tolist() == [1e-6]
    assert rig.collect(180, rows(p=0.5, q=None)).threshold.tolist() == [0.001]


def test_a_series_goes_with_its_last_counter(sums):
    rig = sums(gone_after="5m", alerts=ALL_ALERTS)
    other = lambda time: [(time, "b", "p", 0, time)]  # noqa: E731
    rig.collect(120, lambda time: ports(p=0, q=0)(time) + other(time))
    assert rig.collect(150, other).stale.tolist() == [True, False]
    assert "link=a: The query no longer returns it" in rig.summary("missing")
    assert rig.collect(180, other).keys == [("b",)]


def test_counters_that_leave_are_forgotten(sums):
    rig = sums(every="6h", windows=["all"], gone_after="7h")
    for poll in range(30):
        rig.collect(6 * HOUR, ports(**{str(poll + n): 0 for n in range(2)}), every=6 * HOUR)
    assert len(rig.manager.store.archive("m").get("counters")["id"]) < 12
    assert rig.counts()["a"][1] in (28 * 6000 * HOUR, 29 * 6000 * HOUR)


@pytest.mark.parametrize("where", ["1", "time >= :start_epoch AND time < :end_epoch"])
def test_an_edit_of_sum_over_invents_no_counts(table, where):
    query = f"SELECT *, port AS twin FROM readings WHERE {where}"
    rig = table(query=query, sum_over=["port"], **({} if where == "1" else {"lag": "0s"}))
    edits = [["port"], ["twin"], [], ["port", "twin"], ["twin", "port"], []]
    for sum_over in edits:
        rig.restart(sum_over=sum_over)
        rig.collect(300, ports(p=lambda time: time // 30))
    rig.poll_for(2 * HOUR, HOUR)
    # Each edit that changes the counters costs one increase.
    assert (rig.counts(), rig.skipped["new_baseline"]) == ({"a": (55, 55 * 30_000)}, 1)
    assert rig.manager.store.archive("m").get("counters") is None
