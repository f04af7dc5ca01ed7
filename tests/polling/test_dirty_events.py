"""Events that come late, stop or overflow, through the real poller."""

import pytest

from rarewatch.sources.errors import SourceTimeout
from rarewatch.sources.sql.database import Database
from rarewatch.state.archive import StoredArchive
from rarewatch.state.errors import StateError
from tests.builders import DAY, HOUR, START
from tests.polling.rig import EventsRig


def steady(start, end, step=30, link="a", trials=1000):
    return [(at, link, 0, trials) for at in range(start, end, step)]


def test_a_collector_that_dies_resolves_nothing_and_fires_stale(events):
    rig = events(
        windows=["5m", "1d"], alerts=[{"when": when} for when in ("breach", "surge", "stale", "missing")]
    )
    rig.insert((START - 10, "a", 500, 1000))
    rig.poll_for(14 * 60)
    assert rig.story("stale") == []
    snapshot = rig.poll_for(2 * HOUR, every=60)
    assert [alert.state for alert in rig.alerts] == ["firing"] * 4
    assert "The feed is silent" in rig.summary("stale")
    assert (snapshot.health.up, snapshot.stale.any(), rig.counts("1d")) == (True, False, {"a": (500, 1000)})
    assert snapshot.health.last_data_at == START

    rig.restart()
    rig.insert((rig.now, "a", 0, 10**6))
    rig.poll_for(60)
    assert (rig.story("stale"), rig.story("breach", window="5m")) == (
        ["firing", "data is back"],
        ["firing", "now compliant"],
    )


def test_a_snapshot_without_rows_is_silent_too(counters):
    rig = counters(kind="snapshot")
    del rig.keys["windows"]
    rig.read((500, 1000))
    rig.database.execute("DELETE FROM counters")
    rig.poll_for(2 * HOUR, every=60)
    assert (rig.story("breach"), rig.story("stale")) == (["firing"], ["firing"])


def test_a_silence_that_begins_just_before_midnight_is_watched_in_neither_day(events):
    rig = events(windows=["day"], every="1m", lag="0s", now=START + 23 * HOUR)
    rig.insert(*steady(START, START + DAY - 600, 60), *steady(START + DAY + HOUR, START + 2 * DAY, 60))
    rig.poll_for(3 * HOUR, every=60)
    rig.poll(DAY)
    assert [entry["watched_seconds"] for entry in rig.report()] == [DAY - 600, DAY - HOUR]


def test_a_late_row_is_counted_and_feeds_no_surge(events):
    rig = events(alerts=[{"when": "breach", "window": "1h"}, {"when": "surge"}])
    rig.insert((START - 10, "a", 0, 100_000))
    rig.poll_for(90)
    rig.insert((START - 10, "a", 5000, 5000))
    health = rig.poll_for(13 * 60).health
    assert rig.counts("1h") == rig.counts("all") == {"a": (5000, 105_000)}
    assert (health.late_failures, health.late_trials) == (5000, 5000)
    assert (rig.story("breach"), rig.story("surge")) == (["firing"], [])
    rig.poll_for(HOUR, every=60)
    assert (rig.counts("1h"), rig.counts("all")) == ({"a": (0, 0)}, {"a": (5000, 105_000)})


def test_a_late_row_reaches_a_period_that_has_closed(events):
    rig = events(windows=["day"], now=START + DAY - 60)
    rig.insert(*steady(START, START + DAY + 2 * HOUR, 60))
    rig.poll_for(30 * 60)
    rig.insert((START + DAY - 1, "a", 7, 9))
    rig.poll_for(HOUR)
    (entry,) = rig.report()
    assert (entry["failures"], entry["trials"], entry["partial"]) == (7, 1_440_009, False)
    assert rig.counts("day")["a"][0] == 0


@pytest.mark.parametrize(("recount", "reads"), [("1h", 3), ("2m", 2), ("0s", 1)])
def test_each_row_is_read_at_most_three_times(events, monkeypatch, recount, reads):
    rig, spans, read = events(recount=recount), [], Database.read
    monkeypatch.setattr(Database, "read", lambda *arguments: spans.append(arguments[2]) or read(*arguments))
    rig.poll_for(80 * 60)
    times = [sum(start <= at < end for start, end in spans) for at in range(START - HOUR, START + 600, 7)]
    assert (min(times) >= 1, max(times), times[-1]) == (True, reads, reads)


@pytest.mark.parametrize(("late", "lag"), [(0, None), (120, "6m"), (1800, "1h2m")])
def test_when_much_is_late_the_log_names_the_lag_that_would_fit(events, caplog, late, lag):
    rig = events()
    for _ in range(150):
        rig.insert((rig.now, "a", 0, 500), (rig.now - late, "a", 0, 500))
        advice = rig.poll().health.advice
    assert [f"`lag: {lag}`" in text and text in caplog.text for text in advice] == [True] * bool(lag)


def test_an_edited_query_makes_no_row_late(events):
    rig = events()
    rig.insert((START - 10, "a", 1, 100))
    rig.poll_for(120)
    rig.restart(query=rig.QUERY.replace("SUM(trials)", "8 * SUM(trials)"))
    rig.poll_for(600)
    assert rig.counts() == {"a": (1, 100)}


def scan(at, links):
    return [(at + number % 2, f"/junk/{at}/{number}", 0, 1) for number in range(links)]


def test_a_slice_of_backfill_over_max_series_is_split_and_never_skipped(events):
    rig = events(windows=["30d"], max_series=20)
    rig.insert(*steady(START - 30 * DAY, START, HOUR), (START - 9 * DAY, "a", 50_000, 64_000))
    rig.insert(*scan(START - 9 * DAY, 50))
    snapshot = rig.poll()
    assert (snapshot.health.up, len(snapshot.keys)) == (True, 20)
    assert rig.counts("30d")["a"] == (50_000, 720 * 1000 + 64_000)
    assert "found no room under max_series (20)" in rig.summary("missing")


def test_counting_goes_on_through_a_second_of_url_scanning(events):
    rig = events(max_series=5)
    rig.insert(*steady(START - HOUR, START + 2 * HOUR), *scan(START + 100, 1000), (START + 100, "new", 3, 3))
    snapshot = rig.poll_for(600)
    assert (snapshot.health.failed_polls, rig.skipped) == (0, {"max_series": 997})
    assert (rig.counts()["a"], rig.counts()["new"]) == ((0, 139_000), (3, 3))
    rig.poll_for(80 * 60, every=60)
    assert rig.story("missing") == ["firing", "no longer true"]


def test_a_catch_up_under_churn_loses_nothing_and_stays_small(events):
    rig = events(windows=["5m"], max_series=30, alerts=[{"when": "missing"}])
    rig.insert(*((at, f"pod-{at // 30}", 0, 1) for at in range(START - 300, START + 4 * HOUR, 10)))
    rig.poll()
    snapshot = rig.poll(3 * HOUR)
    assert (snapshot.health.up, rig.skipped, rig.alerts) == (True, {}, [])
    assert sum(trials for _, trials in rig.counts("5m").values()) == 30


@pytest.mark.parametrize("failing_read", range(3))
def test_a_state_that_returns_in_mid_poll_skips_no_slice(events, monkeypatch, failing_read):
    rig = events(windows=["5m", "all"], backfill="5m")
    rig.insert(*((at, "a", 1, 1000) for at in range(START - 300, START + HOUR, 30)))
    rig.poll_for(600)
    get, reads = StoredArchive.get, []

    def fail_once(*arguments):
        reads.append(arguments)
        if len(reads) == failing_read + 1:
            raise StateError("the state is down")
        return get(*arguments)

    monkeypatch.setattr(StoredArchive, "get", fail_once)
    assert not rig.poll(600).health.up
    assert rig.poll().health.up
    assert rig.counts() == {"a": (50, 50_000)}


def write_for(rig, seconds, on_time, late=None, by=0):
    """At each poll, write one row for the present and one for some time ago."""
    for _ in range(seconds // 30):
        rig.insert(*((rig.now - ago, "a", *row) for row, ago in ((on_time, 0), (late, by)) if row))
        rig.poll()
    return rig.snapshot


def test_a_recount_that_times_out_holds_up_no_new_slice_and_shows(events, monkeypatch):
    rig, read = events(windows=["1d"], backfill="0s"), Database.read

    def slow(*arguments):
        if arguments[2][1] - arguments[2][0] > 130:
            raise SourceTimeout("timed out")
        return read(*arguments)

    monkeypatch.setattr(Database, "read", slow)
    health = write_for(rig, HOUR, (10, 1000)).health
    assert (health.failed_polls, rig.counts("1d")) == (0, {"a": (1190, 119_000)})
    given_up = rig.skipped["recount_failed"]
    write_for(rig, 900, (0, 1000), (1, 1), by=120)
    assert (rig.skipped["recount_failed"], rig.snapshot.health.late_failures > 10) == (given_up, True)


@pytest.mark.parametrize(("late", "verdict"), [((50, 50), 1), ((0, 50), 0)])
def test_a_window_that_failures_always_reach_too_late_is_not_compliant(events, late, verdict):
    rig = events(backfill="0s")
    snapshot = write_for(rig, 2 * HOUR, (0, 1000), late, by=720)
    assert (snapshot.windows[0].verdict.tolist(), rig.counts("1h")["a"][0] < 200) == ([verdict], True)


@pytest.mark.parametrize(("window", "story"), [("1h", ["firing"]), ("1d", ["firing", "data is back"])])
def test_a_feed_whose_rows_are_all_late_is_alive_only_if_a_window_gets_them(events, window, story):
    rig = events(windows=[window], backfill="0s")
    write_for(rig, 2 * HOUR, None, (0, 1000), by=720)
    assert rig.story("stale") == story


def test_old_late_rows_do_not_make_a_dead_feed_look_alive(events):
    rig = events(windows=["30m"], backfill="0s")
    for seconds, row in ((900, (0, 1000)), (600, (50, 1000)), (900, (0, 1000))):
        write_for(rig, seconds, row, (0, 1), by=420)
    rig.poll_for(HOUR + 600)
    assert (rig.story("breach"), rig.story("stale")) == (["firing"], ["firing"])


@pytest.mark.parametrize("edit", [{"windows": ["month", "1h", "day"]}, {"timezone": "Europe/Berlin"}])
def test_after_an_edit_late_rows_go_only_where_their_slice_was_counted(events, edit):
    windows = ["month", "day"] if "timezone" in edit else ["month"]
    rig = events(windows=windows, backfill="0s", now=START + DAY - 1800, alerts=[{"when": "breach"}])
    write_for(rig, 2400, (0, 100_000), (50, 50), by=120)
    rig.restart(**edit)
    write_for(rig, 900, (0, 100_000), (50, 50), by=120)
    assert rig.alerts == []
    assert [entry["observed"] < 0.001 for entry in rig.report()] == [True] * ("timezone" in edit)


def test_a_group_that_is_spelt_differently_in_a_recount_is_not_late(events):
    rig = events(backfill="0s", query=EventsRig.QUERY + " COLLATE NOCASE")
    rig.insert(*((START + 30 * poll, ["Trunk", "trunk"][poll % 2], 1, 1000) for poll in range(20)))
    rig.poll_for(80 * 60)
    assert [sum(counts) for counts in zip(*rig.counts().values(), strict=True)] == [20, 20_000]


def test_a_raised_lag_waits_without_failing(events):
    rig = events()
    write_for(rig, 600, (0, 1000))
    rig.restart(lag="20m")
    health = write_for(rig, 1800, (0, 1000)).health
    assert (health.failed_polls, rig.story("stale"), rig.counts()) == (0, [], {"a": (0, 40_000)})


def test_labels_that_never_repeat_fill_no_memory_while_their_blocks_wait_for_a_recount(events):
    rig = events(windows=["1m"], max_series=20, recount="1d", backfill="0s", alerts=[])
    for _ in range(60):
        rig.insert(*scan(rig.now, 5))
        health = rig.poll().health
        assert len(rig.manager.store.archive("m").get("head")["series/id"]) <= 3 * 20
    assert (health.late_trials, rig.skipped) == (0, {})
