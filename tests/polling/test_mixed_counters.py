"""Counters that share their labels but not their `time`, through the real poller."""

import random

import pytest

from tests.builders import HOUR, START

T = 10**12
ALERTS = [{"when": when} for when in ("breach", "surge", "missing")]
MODES = {
    "slices": {},
    "latest rows": {"query": "SELECT * FROM readings WHERE time > (SELECT MAX(time) - 25 FROM readings)"},
    "whole table": {"query": "SELECT * FROM readings"},
}
MANY = random.Random(1).sample(range(1, 100), 20)


def ports(sizes):
    """Clean ports of the link `a`, read a second apart. Each had many failures long ago."""
    return lambda time: [
        (time - len(sizes) + at, "a", size * T // 100, size * T + 1000 * (time - START))
        for at, size in enumerate(sizes, 1)
    ]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("sizes", [(1, 5), (5, 1), (1, 2, 3), (3, 1, 2), MANY], ids=str)
def test_no_lifetime_total_is_counted_and_the_series_is_withdrawn(table, mode, sizes):
    rig = table(alerts=ALERTS, **MODES[mode])
    assert rig.collect(300, ports(sizes)).stale.tolist() == [True]
    failures, trials = rig.counts()["a"]
    assert failures == 0 and trials <= 300_000 * len(sizes)
    assert (rig.story("breach"), rig.story("surge")) == ([], [])
    assert "`labels` or `sum_over`" in rig.summary("missing")
    rig.restart()
    assert rig.collect(30, ports(sizes)).stale.tolist() == [True]
    assert rig.counts()["a"] == (failures, trials)


@pytest.mark.parametrize("sizes", [(1, 5), (5, 1), MANY], ids=str)
def test_a_backfill_counts_nothing_of_them(table, sizes):
    rig = table(alerts=ALERTS)
    rig.insert(*(row for time in range(START - 2 * HOUR + 25, START, 60) for row in ports(sizes)(time)))
    assert rig.poll(0).stale.tolist() == [True]
    failures, trials = rig.counts("1h")["a"]
    assert failures == 0 and trials <= 300_000


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("stays", [1, 5])
def test_counting_goes_on_when_one_counter_is_left(table, mode, stays):
    rig = table(**MODES[mode])
    rig.collect(300, ports((1, 5)))
    assert rig.collect(420, ports((stays,))).stale.tolist() == [False]
    failures, trials = rig.counts()["a"]
    assert failures == 0 and trials < 720_000
    rig.collect(60, ports((stays,)))
    assert rig.counts()["a"] == (0, trials + 60_000)


def test_a_collector_that_often_writes_zeros_is_one_counter(table):
    rig = table()
    rig.collect(90, ports((1,)))
    rig.collect(600, lambda time: ports((1,))(time) if time % 60 == 29 else [(time, "a", 0, 0)])
    assert "mixed_counters" not in {reason for reason, count in rig.skipped.items() if count}
    assert rig.counts() == {"a": (0, 660_000)}


def test_a_poll_that_returns_only_the_higher_counter_counts_no_jump(table):
    rig = table(**MODES["latest rows"])
    rig.collect(300, ports((5, 1)))
    assert rig.collect(30, ports((5,))).stale.tolist() == [True]
    assert rig.counts()["a"][0] == 0
