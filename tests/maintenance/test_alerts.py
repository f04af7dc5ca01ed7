"""What maintenance does to alerts, through the real poller."""

import pytest

from tests.builders import DAY, HOUR, START
from tests.maintenance.rigs import work

T = START + 600
"""When the work begins."""
SURGE = [{"when": "surge", "keep_firing_for": "0s"}]


def both_links(rig, start, end):
    rig.traffic(start, end, "a")
    rig.traffic(start, end, "b")


@pytest.mark.parametrize(("counts", "later"), [("exclude", []), ("keep", ["firing"])])
def test_no_breach_starts_in_the_work_but_other_series_alert(events, counts, later):
    rig = events(alerts=[{"when": "breach", "window": "1h"}], backfill="5m")
    rig.declare(work(T, T + 300, match={"link": "a"}, counts=counts))
    both_links(rig, START, T + 600)
    rig.insert((T + 10, "a", 500, 500), (T + 10, "b", 500, 500))
    rig.poll_for(600 + 300, 60)
    assert (rig.story("breach", link="a"), rig.story("breach", link="b")) == ([], ["firing"])
    rig.poll(60)
    assert rig.story("breach", link="a") == later


def test_a_firing_alert_holds_though_its_series_vanishes_and_its_window_empties(events):
    rig = events(windows=["5m"], alerts=[{"when": "breach"}, {"when": "missing"}], gone_after="0s")
    rig.declare(work(T, T + 1200, match={"link": "a"}))
    rig.traffic(T - 300, T, "a", failures=100)
    rig.traffic(T + 1200, T + 1500, "a")
    rig.traffic(START, T + 1500, "b")
    rig.poll_for(600 + 1200, 60)
    assert rig.story("breach") == ["firing"]
    assert rig.snapshot.window("5m").upper[rig.snapshot.keys.index(("a",))] == 1
    rig.poll_for(120, 60)
    assert (len(rig.story("breach")), rig.story("missing")) == (2, [])


def test_a_pending_alert_waits_its_whole_time_again(events):
    rig = events(alerts=[{"when": "breach", "window": "1h", "for": "5m"}], lag="0s", backfill="5m")
    rig.declare(work(T, T + 600))
    rig.traffic(T - 120, T + 1200, failures=100)
    rig.poll_for(600 + 600 + 240, 60)
    assert rig.story("breach") == []
    rig.poll(60)
    assert rig.story("breach") == ["firing"]


@pytest.mark.parametrize("counts", ["exclude", "keep"])
def test_evidence_from_inside_the_work_does_not_page_when_it_ends(events, counts):
    rig = events(alerts=SURGE, lag="2m", backfill="5m")
    rig.declare(work(T, T + 305, counts=counts))
    rig.traffic(START, T + 1200)
    rig.insert((T + 304, "a", 900, 900), (T + 400, "a", 1, 1))
    rig.poll_for(600 + 900, 60)
    assert rig.story("surge") == []
    rig.insert((rig.now, "a", 900, 900))
    rig.poll_for(180, 60)
    assert rig.story("surge") == ["firing"]


@pytest.mark.parametrize("is_declared", [False, True])
def test_work_that_is_declared_afterwards_voids_a_pending_surge(events, is_declared):
    rig = events(alerts=[{"when": "surge", "for": "5m"}], lag="0s", backfill="5m")
    rig.traffic(START, T + 1200, trials=10)
    rig.insert((T + 10, "a", 900, 900))
    rig.poll_for(600 + 120, 60)
    rig.declare(*[work(T, T + 60, counts="keep")] * is_declared)
    rig.poll_for(420, 60)
    assert rig.story("surge") == ["firing"] * (not is_declared)


def test_a_counters_increase_across_the_end_counts_but_is_no_surge(counters):
    rig = counters(alerts=SURGE)
    rig.declare(work(START + 45, START + 135))
    rig.read_all((0, 1000), (1, 2000), (11, 3000), (111, 4000), (1011, 5000), (1012, 6000))
    assert rig.counts() == {"a": (1 + 900 + 1, 3000)}
    assert rig.listed == [("Works", "excluded", 110, 2000)]
    assert rig.story("surge") == []


@pytest.mark.parametrize(("match", "during"), [({}, []), ({"link": "a"}, ["firing"])])
def test_stale_waits_only_if_the_whole_monitor_is_covered(counters, match, during):
    rig = counters()
    rig.declare(work(START + 70, START + 600, match=match))
    rig.read_all((0, 1000), (0, 2000))
    rig.database.execute("DROP TABLE counters")
    rig.poll_for(480, 60)
    rig.now += 20
    rig.manager.pollers["m"].tick()
    assert rig.story("stale") == during
    assert rig.snapshot.stale.all() and rig.snapshot.health.stale
    rig.poll(60)
    assert rig.story("stale") == ["firing"]


def test_a_series_that_is_absent_or_rejected_is_stale_but_not_missing(counters):
    rig = counters()
    rig.declare(*(work(START + 70, START + 600, match={"link": link}) for link in "ab"))
    for trials in (1000, 2000):
        rig.read(dict.fromkeys("abc", (0, trials)))
    while rig.now < START + 660:
        rig.read({"b": (None, 1), "c": (0, rig.now)})
    assert (rig.snapshot.stale.tolist(), rig.story("missing")) == ([True, True, False], [])
    rig.read({"b": (None, 1), "c": (0, rig.now)})
    assert (rig.snapshot.keys, rig.story("missing")) == ([("b",), ("c",)], ["firing"])


def test_silence_in_the_work_raises_no_alert_and_teaches_no_habit(events):
    rig = events(every="5m", lag="0s", backfill="5m", recount="0s", alerts=[{"when": "stale"}])
    rig.declare({"reason": "Works", "cron": "0 1,3,5 * * *", "for": "1h"})
    for hour in (0, 2, 4, 6):
        rig.traffic(START + hour * HOUR, START + (hour + 1) * HOUR, step=60)
    rig.poll_for(7 * HOUR + 600, 600)
    assert rig.story("stale") == []
    rig.poll(600)
    assert rig.story("stale") == ["firing"]


def test_unproven_does_not_fire_because_the_work_emptied_the_window(events):
    rig = events(every="2m", windows=["20m"], lag="0s", alerts=[{"when": "unproven"}], recount="0s")
    rig.declare(work(T, T + 1800))
    rig.traffic(START - HOUR, T + HOUR, trials=200)
    rig.poll_for(600 + 1800 + 120, 120)
    assert rig.snapshot.window("20m").verdict.tolist() == [1]
    assert rig.snapshot.window("20m").watched.tolist() == [120]
    rig.poll_for(1200, 120)
    assert rig.story("unproven") == []


def test_unproven_still_fires_on_a_window_that_always_holds_some_work(events):
    rig = events(every="1h", windows=["2d"], alerts=[{"when": "unproven"}])
    rig.declare({"reason": "Nightly", "cron": "0 2 * * *", "for": "2h"})
    rig.traffic(START - 3 * DAY, START + DAY, trials=5, step=HOUR)
    rig.poll(0)
    assert rig.story("unproven") == ["firing"]
    assert "over 2d (leaving out 4h of maintenance)" in rig.summary("unproven")


def test_a_series_whose_only_counts_were_left_out_stays_and_is_undecided(events):
    rig = events(lag="0s", backfill="5m")
    rig.declare(work(T, T + 60))
    rig.traffic(START, T + HOUR, "b")
    rig.insert((T + 5, "a", 9, 9))
    rig.poll_for(1500, 300)
    assert rig.counts("1h")["a"] == (0, 0)
    assert rig.snapshot.window("1h").verdict.tolist() == [0, 1]


@pytest.mark.parametrize("is_declared", [False, True])
def test_bursts_in_the_work_flag_no_series(counters, is_declared):
    rig = counters(alerts=[])
    rig.declare(*[work(START, START + DAY, counts="keep")] * is_declared)
    for poll in range(90):
        rig.read((poll // 12 * 50, 10_000 * (poll + 1)))
    assert rig.snapshot.bursty_series == (not is_declared)


def test_a_snapshot_keeps_its_counts_and_holds_back_its_alerts(counters):
    rig = counters(kind="snapshot")
    del rig.keys["windows"]
    rig.declare(work(START, START + 70))
    rig.read_all((500, 1000), (500, 1000))
    assert (rig.counts("snapshot"), rig.story("breach")) == ({"a": (500, 1000)}, [])
    assert rig.listed == [("Works", "snapshot", 0, 0)]
    assert "only holds back alerts" in rig.snapshot.health.advice[0]
    rig.poll()
    assert rig.story("breach") == ["firing"]


@pytest.mark.parametrize("counts", ["exclude", "keep"])
def test_a_slow_collector_that_stops_for_the_work_raises_no_alert(readings, counts):
    rig = readings(backfill="1h", every="2m", alerts=[*SURGE, {"when": "stale"}, {"when": "missing"}])
    rig.declare(work(T, T + 1800, counts=counts))
    rig.insert(*((at, "a", 0, 100 * at) for at in range(START - HOUR, T, 300)))
    rig.insert(*((at, "a", 9000, 100 * at) for at in range(T + 1800 + 420, T + HOUR, 300)))
    rig.poll_for(600 + HOUR, 120)
    assert (rig.counts()["a"][0], rig.alerts) == (9000, [])


def test_a_reading_after_the_work_brings_no_evidence_from_inside_it(readings):
    rig = readings(backfill="1h", alerts=SURGE)
    rig.declare(work(T, T + 310))
    rig.insert(*((at, "a", 900 * (at > T + 300), 100 * at) for at in range(START - HOUR, T + HOUR, 300)))
    rig.poll_for(600 + 900, 60)
    assert (rig.counts()["a"][0], rig.story("surge")) == (900, [])
