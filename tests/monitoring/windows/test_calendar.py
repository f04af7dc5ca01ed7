import random
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rarewatch.monitoring.windows.periods import period_at
from tests.builders import DAY, HOUR, START, Bench, make_monitor, readings

ZONES = [
    "UTC",
    "Europe/Berlin",
    "America/Havana",
    "America/Santiago",
    "Australia/Lord_Howe",
    "Asia/Kathmandu",
]


def at(text):
    return int(datetime.fromisoformat(text).timestamp())


@pytest.mark.parametrize(
    ("moment", "unit", "zone", "start", "hours"),
    [
        ("2026-03-29T12:00Z", "day", "Europe/Berlin", "2026-03-28T23:00Z", 23),
        ("2026-10-25T12:00Z", "day", "Europe/Berlin", "2026-10-24T22:00Z", 25),
        ("2026-03-29T12:00Z", "week", "Europe/Berlin", "2026-03-22T23:00Z", 167),
        ("2024-02-10T12:00Z", "month", "UTC", "2024-02-01T00:00Z", 29 * 24),
        ("2026-12-31T23:59Z", "month", "UTC", "2026-12-01T00:00Z", 31 * 24),
        ("2018-11-04T12:00Z", "day", "America/Sao_Paulo", "2018-11-04T03:00Z", 23),  # no midnight that day
    ],
)
def test_periods_follow_the_local_calendar(moment, unit, zone, start, hours):
    assert period_at(at(moment), unit, zone) == (at(start), at(start) + hours * HOUR)


@given(
    st.integers(START - 900 * DAY, START), st.sampled_from(["day", "week", "month"]), st.sampled_from(ZONES)
)
def test_periods_tile_time(moment, unit, zone):
    start, end = period_at(moment, unit, zone)
    assert start <= moment < end
    assert period_at(end, unit, zone)[0] == end
    first, before = (datetime.fromtimestamp(t, ZoneInfo(zone)) for t in (start, start - 1))
    assert first.date() != before.date()
    assert {"day": True, "week": first.weekday() == 0, "month": first.day == 1}[unit]


def closed(bench, window="day"):
    return [(p.trials.tolist(), p.watched.tolist()) for p in bench.archive.periods if p.window == window]


def run(bench, moments):
    """One trial a second."""
    for moment in moments:
        bench.poll(moment, {"a": (0, moment - START + DAY)})


def test_a_day_of_23_hours_is_closed_with_its_own_counts():
    bench = Bench(make_monitor(windows=["day"], every=1800.0, timezone="Europe/Berlin"))
    run(bench, range(at("2026-03-27T23:00Z"), at("2026-03-30T01:01Z"), 1800))
    assert closed(bench) == [([24 * HOUR], [24 * HOUR]), ([23 * HOUR], [23 * HOUR])]
    assert bench.counts() == {"a": (0, 3 * HOUR)}


def test_periods_add_up_when_polls_miss_midnight():
    bench = Bench(make_monitor(windows=["day", "all"], every=700.0))
    run(bench, range(START + 13, START + 3 * DAY + HOUR, 700))
    assert (
        sum(trials[0] for trials, _ in closed(bench)) + bench.counts("day")["a"][1]
        == bench.counts("all")["a"][1]
    )


def test_an_outage_over_midnight_is_claimed_by_neither_day():
    bench = Bench(make_monitor(windows=["day", "month"], every=600.0))
    run(bench, range(START, START + 20 * HOUR + 1, 600))
    bench.restart(START + 2 * DAY + 5 * HOUR)
    run(bench, range(START + 2 * DAY + 5 * HOUR, START + 3 * DAY + 1, 600))
    assert closed(bench) == [([20 * HOUR], [20 * HOUR]), ([19 * HOUR], [19 * HOUR])]
    assert bench.counts("month") == {"a": (0, 3 * DAY)}


def test_events_fill_every_period_of_an_outage():
    bench = Bench(make_monitor(kind="events", windows=["day"]))
    for now in (START + HOUR, START + 3 * DAY + 60):
        bench.poll(now, lambda start, end: {"a": (0, end - start)})
    assert closed(bench) == [([DAY], [DAY])] * 3
    assert bench.counts() == {"a": (0, 60)}


def test_a_rejected_slice_is_not_watched_and_a_quiet_one_is():
    bench = Bench(make_monitor(kind="events", windows=["day"], silent_after=2.0 * DAY))
    bench.poll(START + HOUR, {"a": (0, 5), "b": (0, 5)})
    bench.poll(START + HOUR + 30, readings({"a": (0, 5)}, rejected=["b"]))
    bench.poll(START + DAY, {})
    assert closed(bench) == [([10, 5], [DAY, DAY - 30])]


def test_a_series_that_left_is_still_in_its_periods_counts():
    bench = Bench(make_monitor(windows=["day"], every=600.0, forget_after=0.0))
    for poll in range(145):
        bench.poll(START + 600 * poll, {"a": (0, poll), **({"b": (poll, poll)} if poll < 4 else {})})
    (period,) = bench.archive.periods
    assert (period.keys, period.failures.tolist()) == ([("a",), ("b",)], [0, 3])


def test_a_breach_ends_with_its_period_and_says_so():
    bench = Bench(make_monitor(windows=["day"], every=600.0))
    for poll in range(140, 147):
        bench.poll(START + 600 * poll, {"a": (50 * (poll > 140), 1000 * poll)})
    assert bench.story("breach") == ["firing", "the period ended"]


def test_so_does_one_of_events_whose_series_leaves_with_the_period():
    bench = Bench(make_monitor(kind="events", windows=["day"], every=3600.0))
    bench.poll(START + 23 * HOUR, {"a": (50, 100)})
    bench.poll(START + DAY, {})
    assert bench.story("breach") == ["firing", "the period ended"]


def test_jitter_leaves_no_flawless_day_partly_watched():
    bench, chance = Bench(make_monitor(windows=["day"], every=3600.0)), random.Random(1)
    for hour in range(-1, 5 * 24 + 1):
        bench.poll(START + hour * HOUR + 100 + chance.random(), {"a": (0, hour + 1)})
    assert [watched for _, watched in closed(bench)[1:]] == [[DAY]] * 5


def test_a_new_time_zone_keeps_the_open_periods_counts():
    bench = Bench(make_monitor(windows=["day"], every=600.0))
    run(bench, range(START, START + 12 * HOUR + 1, 600))
    bench.restart(START + 12 * HOUR, replace(bench.monitor, timezone="America/New_York"))
    run(bench, range(START + 12 * HOUR + 600, START + 30 * HOUR + 1, 600))
    assert closed(bench) == [([29 * HOUR], [29 * HOUR])]


@pytest.mark.parametrize("step", [5 * HOUR, 365 * DAY])
def test_a_clock_that_was_ahead_does_not_freeze_the_calendar(step):
    bench = Bench(make_monitor(windows=["day"]))
    for poll, ahead in enumerate([0, 0, step, 0, 0]):
        if poll in (2, 3):
            bench.tracker.clock_stepped(step if ahead else -step)
        snapshot = bench.poll(START + 20 * HOUR + 30 * poll + ahead, {"a": (0, 10 * poll)})
    assert snapshot.windows[0].period == (START, START + DAY)
    assert closed(bench)[0][0][0] + bench.counts()["a"][1] == 40
