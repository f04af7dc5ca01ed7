"""A state file made by release 0.2.0. Every later release must open it whole."""

from collections import Counter

import pytest

from rarewatch.monitoring.alerts.messages import active_alerts
from rarewatch.monitoring.quality import LATE_FAILURES, RESTART
from rarewatch.monitoring.readings import ANY_NUMBER
from rarewatch.report.entries import entries
from rarewatch.shard import Shard
from rarewatch.state.backend import open_backend
from rarewatch.state.history_reader import HistoryQuery, read_history
from rarewatch.state.periods import read_periods
from tests.builders import Bench
from tests.state.format_2 import story
from tests.state.format_2.story import FIRST, FOLDER, LAST, MONITORS, TRUNKS, moment
from tests.state.resuming import play_on

POLLS = LAST - FIRST


@pytest.fixture
def stored(released_state):
    return released_state(FOLDER)


@pytest.fixture
def store(stored, open_store):
    return open_store(stored)


@pytest.fixture
def benches(store):
    return {name: Bench(monitor, moment(LAST), store.archive(name)) for name, monitor in MONITORS.items()}


def test_every_monitor_has_its_counts_and_what_went_wrong_with_them(benches):
    counts, snapshot = benches["counters"].counts("all"), benches["counters"].tracker.snapshot
    assert counts["huge"] == (POLLS, 10**23 * POLLS + POLLS)
    assert (counts["dips"], benches["counters"].counts("1h")["bad"]) == ((0, 1000 * (POLLS - 1)), (600, 6000))
    assert snapshot.incidents[RESTART].amount.tolist() == [key == ("restarts",) for key in snapshot.keys]
    assert snapshot.undeclared_burst.tolist() == [50 * (key == ("bursty",)) for key in snapshot.keys]

    steps = 10 * POLLS - 1
    assert benches["sums"].counts("all") == {"ams": (2 * steps, 2 * 10**4 * steps)}
    assert benches["scraped"].counts("all") == {"/": (steps, 10**4 * steps)}
    assert benches["flood"].counts() == {str(number): (50, 10**4 + number) for number in range(TRUNKS)}
    assert benches["events"].tracker.snapshot.incidents[LATE_FAILURES].amount[0] > 0
    assert not any(bench.tracker.opening_alerts or bench.tracker.started_afresh for bench in benches.values())


def test_alerts_that_fire_wait_and_have_ended_are_there(stored, store, benches):
    firing = [alert.labels for alert in active_alerts(benches["counters"].tracker.snapshot)]
    breaches = [each for each in firing if each["alertname"] == "RarewatchBreach"]
    assert [(each.get("link"), each.get("overflow")) for each in breaches] == [
        ("worse", None),
        (None, "true"),
    ]
    assert Counter(each.alert.group.monitor for each in store.outbox.undelivered())["flood"] == TRUNKS

    history = read_history(open_backend(stored, Shard()), HistoryQuery(100), moment(LAST))
    assert [(each.labels["link"], each.reason) for each in history.alerts] == [("mended", "now compliant")]
    assert all("firing_summary" in each.annotations for each in history.alerts)


def test_a_closed_day_has_its_late_rows_and_its_maintenance(stored):
    (day,) = entries(read_periods(open_backend(stored, Shard()), "events"))
    watched, excluded = -10 * FIRST - 20, 20
    assert (day["failures"], day["trials"]) == (watched, 10_001 * watched)
    assert [(work["reason"], work["trials"]) for work in day["maintenance"]] == [("Works", 10_001 * excluded)]


def doubtful(bench, window):
    snapshot = bench.tracker.snapshot
    return {key[0]: snapshot.window(window).doubtful_at(row) for row, key in enumerate(snapshot.keys)}


def test_windows_and_a_closed_day_have_their_doubtful_failures(stored, benches):
    bench = benches["rejected"]
    assert doubtful(bench, "1h") == doubtful(bench, "day") == {"some": 300, "any": 0}
    assert doubtful(bench, "all") == {"some": 5300, "any": ANY_NUMBER}
    rows = bench.tracker.snapshot.doubtful_rows
    assert rows.only(rows.excluded).failures.tolist() == [900]

    parts = list(read_periods(open_backend(stored, Shard()), "rejected"))
    assert sum(part.trials.sum() for part in parts if part.sign == 0) == 70
    day = [(each["failures"], each["doubtful_failures"], each["upper"] == 1) for each in entries(parts)]
    assert day == [(0, ANY_NUMBER, True), (2, 5000, False)]


def test_a_counter_that_restarts_still_doubts_its_rejected_reading(benches):
    story.play("saturated", benches["saturated"], LAST + 1)
    assert doubtful(benches["saturated"], "1h") == {"full": 65535 - 5, "clean": 0, "away": 65535 - 35}


def test_a_counter_that_returns_is_not_doubted_twice(benches):
    for poll in (LAST + 1, LAST + 2):
        story.play("saturated", benches["saturated"], poll)
    assert doubtful(benches["saturated"], "all")["away"] == 65535 - 35


def test_pods_that_are_removed_leave_their_uncounted_failures_doubtful(benches):
    bench = benches["removed_pods"]
    assert doubtful(bench, "all") == {"/": 0}
    for poll in range(LAST + 1, LAST + 6):
        story.play("removed_pods", bench, poll)
    assert doubtful(bench, "all") == {"/": 65535 - 5 + 10**6}


def test_it_goes_on_as_if_it_had_never_stopped(benches):
    """Which needs the baselines, drops, buckets, blocks to recount, scraped counters and alert timers."""
    for resumed, unbroken in play_on(story, benches, 7):
        assert [(a.fingerprint, a.state) for a in resumed] == [(a.fingerprint, a.state) for a in unbroken]
    assert benches["counters"].counts("all")["dips"] == (0, 1000 * (POLLS + 7))
    assert len(benches["flood"].alerts) == TRUNKS
