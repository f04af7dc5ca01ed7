"""No reading is lost, and none is counted twice."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarewatch.replay.run import run
from tests.builders import DAY, START, make_monitor
from tests.replay.histories import NAMES, feed_of

EVERY = st.sampled_from([1.0, 1.5, 7.0, 60.0, 1000.0])
LINK = st.sampled_from("abc")
COUNTS = st.tuples(st.integers(0, 5), st.sampled_from([0, 7, 2**63])).map(lambda c: (c[0], sum(c)))


def counted(kind, rows, names=NAMES, **keys):
    """The totals, which the `all` window must agree with."""
    keys = {"windows": ["all"], "stale_after": 10.0 * DAY, **keys}
    feed = feed_of(make_monitor(kind=kind, **keys), rows, names)
    snapshot, table = run(feed).snapshot, feed.totals.table
    totals = {key[0]: (table["failures"][at], table["trials"][at]) for at, key in enumerate(table.keys)}
    window = snapshot.window("all")
    held = {key[0]: (window.failures[at], window.trials[at]) for at, key in enumerate(snapshot.keys)}
    assert {link: held.get(link, (0, 0)) for link in totals} == totals
    return totals


@settings(max_examples=40)
@given(EVERY, st.lists(st.tuples(st.integers(-300, 300), LINK, COUNTS), min_size=1, max_size=15))
def test_events_add_up_to_the_plain_sums(every, events):
    failures, trials = Counter(), Counter()
    for _, link, (k, n) in events:
        failures[link] += k
        trials[link] += n
    rows = [(START + time / 2, link, *counts) for time, link, counts in events]
    found = counted("events", rows, every=every, windows=["all", "day"], lag=0.1)
    assert found == {link: (failures[link], trials[link]) for link in trials}


@settings(max_examples=40)
@given(
    EVERY,
    st.sampled_from([7, 2**63]),
    st.lists(st.tuples(st.integers(1, 40), LINK, st.integers(0, 5), st.booleans()), min_size=1, max_size=15),
)
def test_counters_add_up_to_their_increases_through_restarts_within_a_poll(every, pace, steps):
    rows, time, state, expected = [], START, {}, {}
    for wait, link, k, restart in steps:
        time += wait / 2
        old_k, old_n, boot, read_at = state.get(link, (1000, 5000 * pace, 1, time))
        # A second restart can leave the very reading that a jittering boot time does.
        restart = restart and boot == 1
        n = round(2 * (time - read_at)) * pace
        state[link] = (k * bool(n), n, boot + 1, time) if restart else (old_k + k, old_n + n, boot, time)
        expected[link] = (expected[link][0] + k, expected[link][1] + n) if link in expected else (0, 0)
        rows.append((time, link, *state[link][:3]))
    assert counted("counter", rows[::-1], (*NAMES, "epoch"), every=every) == expected


@pytest.mark.parametrize("every", [1.0, 2.0, 60.0])
def test_a_restart_that_the_last_reading_of_the_poll_hides_is_counted(every):
    readings = [(5, 100), (7, 150), (1, 20), (9, 400)]
    rows = [(START + 1 + at, "a", *pair) for at, pair in enumerate(readings)]
    assert counted("counter", rows, every=every) == {"a": (2 + 1 + 8, 50 + 20 + 380)}


def test_a_counter_may_wrap_more_than_once_in_a_poll():
    rows = [(START + 1 + at, "a", at, at * 2**30 % 2**32) for at in range(11)]
    assert counted("counter", rows, wrap=32) == {"a": (10, 10 * 2**30)}


def test_a_line_rate_that_changes_within_a_poll_is_followed():
    rows = [(START + 1 + at, "a", 0, rate) for at, rate in enumerate([10, 10, 10, 1000, 1000])]
    assert counted("counter", rows, (*NAMES[:3], "trial_rate")) == {"a": (0, 20 + 2000)}


def test_a_bad_reading_costs_a_counter_nothing():
    rows = [(START + 1, "a", 0, 0), (START + 2, "a", 3, 100), (START + 3, "a", None, 200)]
    assert counted("counter", rows) == {"a": (3, 100)}


def test_copies_of_a_reading_count_once_and_readings_that_disagree_not_at_all():
    rows = [
        (START, "a", 0, 0),
        *[(START + 30, "a", 1, 50)] * 2,
        (START + 60, "a", 0, 9),
        (START + 60, "a", 2, 70),
    ]
    assert counted("counter", rows) == {"a": (1, 50)}
    assert feed_of(make_monitor(), rows).rejections.counts == {"duplicate": 2}


def test_an_event_on_an_edge_is_in_the_slice_that_starts_there():
    rows = [(START - 0.001, "a", 0, 1), (START, "a", 0, 10), (START + 29.999, "a", 0, 100)]
    polls = []
    run(feed_of(make_monitor(kind="events", lag=5.0), rows), polls.append)
    assert [(s.taken_at - START, s.windows[0].trials[0]) for s in polls] == [(5, 1), (35, 111)]


def test_a_snapshot_is_the_latest_rows_of_its_poll_summed():
    rows = [(START + 1, "a", 9, 9), (START + 2, "a", 1, 10), (START + 2, "a", 2, 20)]
    (window,) = run(feed_of(make_monitor(kind="snapshot"), rows)).snapshot.windows
    assert (window.failures[0], window.trials[0]) == (3, 30)
