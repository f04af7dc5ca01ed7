from dataclasses import replace
from itertools import takewhile

import pytest

from rarewatch.errors import RarewatchError
from tests.builders import DAY, HOUR, START, Bench, make_monitor, readings


class Table:
    """One trial a second until `until`."""

    def __init__(self, until=float("inf")):
        self.asked, self.until = [], until

    def __call__(self, start, end):
        self.asked.append((start, end))
        return {"a": (0, min(end, self.until) - start)} if start < self.until else {}


def events(**settings):
    return Bench(make_monitor(kind="events", **settings))


def test_backfill_makes_a_30_day_window_right_at_once_in_few_queries():
    bench, table = events(windows=["5m", "1h", "30d"], lag=30.0), Table()
    bench.poll(START + 0.7, table)
    assert [bench.counts(name)["a"][1] for name in ("5m", "1h", "30d")] == [300, HOUR, 30 * DAY]
    assert table.asked[-1][1] == START - 30
    assert len(table.asked) < 120


@pytest.mark.parametrize(
    ("settings", "start"),
    [
        ({"windows": ["month"]}, START),
        ({"windows": ["all"]}, START + 9 * DAY),
        ({"windows": ["30d"], "backfill": 0.0}, START + 9 * DAY),
        ({"windows": ["1h"], "backfill": 2.0 * DAY}, START + 7 * DAY),
    ],
)
def test_backfill_reaches_as_far_as_asked(settings, start):
    table = Table()
    events(**settings).poll(START + 9 * DAY, table)
    assert table.asked[0][0] == start


def test_an_ordinary_poll_is_one_query():
    bench, table = events(windows=["5m"], backfill=0.0), Table()
    for now in (0, 30.9, 60.1, 92):
        bench.poll(START + now, table)
    assert [(start - START, end - START) for start, end in table.asked] == [
        (0, 0),
        (0, 30),
        (30, 60),
        (60, 92),
    ]


def test_an_empty_slice_counts_nothing_even_if_the_query_returns_something():
    bench = events(backfill=30.0)
    bench.poll(START, {"a": (1, 10)})
    bench.poll(START, {"a": (1, 10)})
    assert bench.counts() == {"a": (1, 10)}


def test_a_backfill_too_heavy_for_the_timeout_still_gets_there():
    bench = events(windows=["30d"])
    bench.fail(START)
    tracker, polls = bench.tracker, 0
    while not tracker.snapshot.health.up and polls < 100:
        polls += 1
        for piece in tracker.slices(START):
            if piece.end - piece.start > 3 * HOUR:
                tracker.timed_out(piece)
                break
            tracker.observe(START, readings({"a": (0, piece.end - piece.start)}), piece)
    assert bench.counts() == {"a": (0, 30 * DAY)}


def test_a_corrected_query_gets_the_backfill_that_the_wrong_one_wasted():
    bench = events()
    assert not bench.poll(START, lambda *_: readings({}, rejected=["a"])).health.up
    bench.restart(START + 30, replace(bench.monitor, query="corrected"))
    bench.poll(START + 30, Table())
    assert bench.counts() == {"a": (0, HOUR)}


def test_a_clock_set_back_counts_nothing_twice_and_says_why_it_waits():
    bench, table = events(windows=["all"]), Table()
    bench.poll(START, table)
    bench.poll(START + 30, table)
    with pytest.raises(RarewatchError, match="ahead of this machine's clock"):
        bench.poll(START - HOUR, table)
    bench.poll(START + 60, table)
    assert bench.counts() == {"a": (0, 60)}


def test_a_clock_that_ran_ahead_loses_no_event_once_it_is_set_right():
    bench = events(windows=["all"])
    bench.poll(START, Table())
    bench.poll(START + 30, Table())
    bench.poll(START + 5 * DAY, Table(until=START + 30))
    bench.poll(START + 90, Table())
    assert bench.counts() == {"a": (0, 90)}


@pytest.mark.parametrize("step", [HOUR, 5 * DAY])
def test_a_clock_that_jumps_ahead_over_steady_traffic_costs_at_most_a_poll(step):
    bench = events(windows=["30d"], backfill=0.0)
    bench.poll(START, Table(until=START))
    bench.tracker.clock_stepped(step)
    bench.poll(START + 40 + step, Table(until=START + 40))
    bench.tracker.clock_stepped(-step)
    for now in (START + 70, START + 100):
        bench.poll(now, Table(until=now))
    assert bench.counts()["a"][1] >= 100 - 30


def test_a_row_rejected_in_any_slice_is_reported_for_that_poll():
    def query(start, end):
        return readings({"b": (0, 1)}, rejected=["a"] if start == START - HOUR else [])

    bench = events()
    assert bench.poll(START, query).health.rejections == ("a: failures is NULL",)
    assert bench.poll(START + 30, query).health.rejections == ()


def test_polls_that_always_fail_on_their_newest_slice_go_stale():
    bench = events()
    bench.poll(START, Table())
    for now in range(START + 30, START + 600, 30):
        for piece in bench.tracker.slices(now):
            if piece.end == piece.goal:
                bench.fail(now)
            else:
                bench.tracker.observe(now, readings({"a": (0, 1)}), piece)
    assert bench.story("stale") == ["firing"]


@pytest.mark.parametrize(("query_takes", "stale"), [(20, False), (80, True)])
def test_a_long_backfill_is_stale_only_if_it_does_not_gain_on_the_clock(query_takes, stale):
    """Its slices are 72 seconds long."""
    tracker, now, alerts = Bench(make_monitor(kind="events"), START).tracker, START, []
    for piece in takewhile(lambda piece: not piece.is_last, tracker.slices(now)):
        now += query_takes
        alerts += tracker.tick(now) or []
        tracker.observe(now, readings({"a": (0, 1)}), piece)
    assert [alert.labels["alertname"] for alert in alerts] == ["RarewatchStale"] * stale
