"""Entries for the past where the source, or the monitor, cannot give all that they need."""

import random
from dataclasses import replace

import pytest

from rarewatch.monitoring.maintenance import exclusions
from rarewatch.monitoring.storage.archive import MemoryArchive
from rarewatch.monitoring.tracker import Tracker
from rarewatch.settings import Maintenance
from rarewatch.sources.errors import SourceTimeout
from rarewatch.sources.sql.database import Database
from rarewatch.state.codec import encode
from tests.builders import DAY, HOUR, START, make_monitor, readings
from tests.maintenance.rigs import work

T = START + 10 * HOUR
NOW = START + DAY + HOUR


@pytest.fixture
def rig(events):
    """A day and an hour of 1 failure in 100 trials each ten minutes, all counted."""
    rig = events(now=NOW, windows=["2d", "day", "all"], every="10m", lag="0s", backfill="25h", alerts=[])
    rig.traffic(START, NOW, failures=1, trials=100, step=600)
    rig.poll(0)
    return rig


def closed_day(rig):
    (day,) = rig.report()
    return day["failures"], day["trials"], day["watched_seconds"]


@pytest.mark.parametrize(("purged_to", "found"), [(T + HOUR, 6), (T + 5 * HOUR, 0)])
def test_purged_rows_stay_counted_and_the_user_is_told(rig, caplog, purged_to, found):
    rig.database.execute(f"DELETE FROM events WHERE at < {purged_to}")
    rig.declare(work(T, T + 2 * HOUR))
    rig.poll(0)
    assert rig.counts() == rig.counts("2d") == {"a": (150 - found, 15_000 - 100 * found)}
    assert closed_day(rig)[:2] == (144 - found, 14_400 - 100 * found)
    assert rig.listed == [("Works", "purged", found, 100 * found)]
    assert rig.report()[0]["maintenance"][0]["purged"]
    assert "seems to have purged" in caplog.text
    rig.restart()
    assert "seems to have purged" in rig.snapshot.health.advice[0]


def test_purged_readings_stay_counted_and_the_user_is_told(readings):
    rig = readings(now=NOW, windows=["2d", "day", "all"], every="10m", backfill="25h", alerts=[])
    rig.insert(*((START + 600 * step, "a", step, 1000 * step) for step in range(150)))
    rig.poll(0)
    rig.database.execute(f"DELETE FROM readings WHERE time < {T + HOUR}")
    rig.declare(work(T, T + 2 * HOUR))
    rig.poll(0)
    assert rig.counts() == rig.counts("2d") == {"a": (143, 143_000)}
    assert (closed_day(rig)[:2], rig.listed) == ((138, 138_000), [("Works", "purged", 6, 6000)])


def test_readings_that_arrive_late_stay_out(readings):
    rig = readings(now=T, every="5m", backfill="1h", alerts=[])
    rig.declare(work(T, T + 1200))
    for step in range(-12, 12):
        # The collector is ten minutes late from the start of the work on.
        rig.insert(*[(T + 300 * step, "a", step + 12, 1000 * (step + 12))] * (step <= 0))
        rig.insert(*[(T + 300 * (step - 2), "a", step + 10, 1000 * (step + 10))] * (step > 2))
        if step >= 0:
            rig.poll(T + 300 * step + 1 - rig.now)
    rig.poll(HOUR)
    assert (rig.counts(), rig.listed) == ({"a": (16, 16_000)}, [("Works", "excluded", 4, 4000)])


def test_a_purge_of_older_rows_is_no_reason_to_warn(rig):
    rig.database.execute(f"DELETE FROM events WHERE at < {T - 600}")
    rig.declare(work(T, T + 2 * HOUR))
    rig.poll(0)
    assert (rig.listed, rig.snapshot.health.advice) == ([("Works", "excluded", 12, 1200)], ())


def test_removing_an_entry_restores_rows_that_have_been_purged_since(rig):
    rig.declare(work(T, T + 2 * HOUR))
    rig.poll(0)
    assert closed_day(rig) == (132, 13_200, 22 * HOUR)
    rig.database.execute("DELETE FROM events")
    rig.declare(work(T, T + 2 * HOUR, "A better reason"))
    rig.poll(0)
    assert rig.listed == [("A better reason", "excluded", 12, 1200)]
    rig.declare()
    assert rig.counts() == rig.counts("2d") == {"a": (150, 15_000)}
    assert closed_day(rig) == (144, 14_400, DAY)
    rig.restart()
    assert rig.snapshot.maintenance is None


def test_rows_that_were_never_counted_take_nothing_below_zero(rig):
    rig.insert((T + 1, "a", 9000, 90_000), (T + 1, "never", 5, 5))
    rig.declare(work(T, T + 2 * HOUR))
    rig.poll(0)
    assert 150 - 12 <= rig.counts()["a"][0] <= 150
    assert all(each["trials"] >= each["failures"] >= 0 for each in rig.report())


@pytest.mark.parametrize("windows", [["2d", "day", "all"], ["day", "all"], ["1h", "day", "all"]])
@pytest.mark.parametrize("is_backfill", [True, False])
def test_failures_that_came_too_late_to_count_displace_no_real_ones(events, windows, is_backfill):
    keys = {"windows": windows, "every": "30m", "lag": "0s", "backfill": "25h", "alerts": []}
    rig = events(now=NOW if is_backfill else T - HOUR, **keys)
    rig.traffic(START, NOW, trials=100, step=600)
    rig.insert((T - 1, "a", 4, 4), (T + 900, "a", 30, 30), (T + 1200, "a", 3, 3))
    rig.poll(0)
    rig.poll_for(NOW - rig.now, 1800)
    rig.insert((T + 901, "a", 6, 6))
    # A longer `recount` does not go back to time that was done with.
    rig.restart(recount="1d")
    rig.declare(work(T, T + 1200))
    rig.poll(0)
    assert rig.counts() == {"a": (7, 14_807)}
    assert "2d" not in windows or rig.counts("2d") == rig.counts()
    assert closed_day(rig)[:2] == (7, 14_207)
    rig.restart()
    assert rig.listed == [("Works", "late_rows", 30, 230)]
    assert "never counted" in rig.snapshot.health.advice[0]
    rig.declare()
    assert (rig.counts(), closed_day(rig)[:2]) == ({"a": (37, 15_037)}, (37, 14_437))


@pytest.mark.parametrize("seed", range(4))
def test_no_correction_leaves_fewer_failures_than_were_counted_outside_the_work(events, seed):
    chance = random.Random(seed)

    def rows(count):
        return [
            (chance.randrange(START, NOW), chance.choice("ab"), chance.randrange(4), 9) for _ in range(count)
        ]

    rig = events(now=NOW, windows=["2d", "day", "all"], lag="0s", backfill="25h", recount="0s", alerts=[])
    rig.insert(*(counted := rows(300)))
    rig.poll(0)
    for _ in range(5):
        rig.insert(*rows(30))
        start = T + chance.randrange(-HOUR, HOUR)
        end = start + chance.randrange(600, 4 * HOUR)
        rig.declare(work(start, end))
        rig.poll(0)
        for link in "ab":
            outside = sum(row[2] for row in counted if row[1] == link and not start <= row[0] < end)
            assert rig.counts()[link][0] >= outside <= rig.counts("2d")[link][0]


def test_a_backlog_that_came_too_late_to_count_displaces_no_other_rows(events):
    rig = events(now=NOW, windows=["2d", "all"], every="10m", lag="0s", backfill="25h")
    rig.traffic(START, T, failures=1, trials=100, step=600)
    rig.traffic(T + 3 * HOUR, NOW, failures=1, trials=100, step=600)
    rig.poll(0)
    rig.traffic(T + HOUR, T + 2 * HOUR, failures=90, trials=100, step=600)
    rig.declare(work(T, T + 3 * HOUR))
    rig.poll(0)
    assert rig.counts() == rig.counts("2d") == {"a": (132, 13_200)}


def test_late_rows_that_no_recount_has_found_yet_displace_no_others(rig):
    rig.insert((NOW - 1500, "a", 50, 50))
    rig.declare(work(NOW - 1800, NOW - 1200))
    rig.poll(1)
    assert (rig.counts(), rig.listed) == ({"a": (149, 14_900)}, [("Works", "excluded", 51, 150)])
    rig.insert((NOW - 1201, "a", 7, 7), (NOW - 1200, "a", 3, 3))
    rig.poll(HOUR)
    assert (rig.counts(), rig.listed) == ({"a": (152, 14_903)}, [("Works", "excluded", 58, 157)])


def test_a_correction_that_fails_holds_up_no_new_slice(rig, monkeypatch):
    real = Database.read

    def refuse_the_past(self, monitor, span, keep):
        if span[0] < NOW - 2 * HOUR:
            raise SourceTimeout("too slow")
        return real(self, monitor, span, keep)

    rig.declare(work(T, T + 2 * HOUR))
    rig.insert((NOW, "a", 1, 100))
    with monkeypatch.context() as patch:
        patch.setattr(Database, "read", refuse_the_past)
        assert rig.poll(600).health.up
    assert (rig.counts(), rig.listed) == ({"a": (151, 15_100)}, [("Works", "correcting", 0, 0)])
    assert "until its rows have been read again" in rig.snapshot.health.advice[0]
    rig.poll(600)
    assert (rig.counts(), rig.snapshot.health.advice) == ({"a": (139, 13_900)}, ())


def test_what_another_query_counted_is_not_corrected(rig):
    rig.restart(query=rig.QUERY.replace("SUM(failures)", "SUM(trials)"))
    rig.declare(work(T, T + 2 * HOUR))
    rig.poll(600)
    assert (rig.counts(), rig.listed) == ({"a": (150, 15_000)}, [("Works", "other_query", 0, 0)])


def test_a_silence_that_is_declared_afterwards_is_unwatched_only_once(events):
    rig = events(now=NOW, windows=["1d", "day"], every="10m", lag="0s", backfill="25h", silent_after="30m")
    rig.traffic(START, T, step=600)
    rig.traffic(T + 144 * 60, NOW, step=600)
    rig.poll(0)
    before = closed_day(rig)[2]
    assert DAY - 3 * HOUR < before < DAY - HOUR
    rig.declare(work(T - HOUR, T + 3 * HOUR))
    rig.poll(0)
    assert closed_day(rig)[2] == 20 * HOUR


def test_the_report_of_a_forgotten_series_is_corrected_and_restored(events):
    keys = {"windows": ["2h", "day"], "every": "30m", "lag": "0s", "forget_after": "1h", "recount": "0s"}
    rig = events(now=START + 22 * HOUR, **keys)
    rig.traffic(START, START + 2 * DAY, "b", step=1800)
    rig.insert((T, "a", 5, 50), (T + HOUR, "a", 7, 70))
    rig.poll_for(6 * HOUR, HOUR)
    assert ("a",) not in rig.manager.pollers["m"].tracker._table
    for entries, expected in (([work(T, T + 60)], (7, 70)), ([], (12, 120))):
        rig.declare(*entries)
        rig.poll(0)
        assert (rig.report()[0]["failures"], rig.report()[0]["trials"]) == expected


def test_a_counter_without_history_says_that_it_cannot_correct_the_past(counters):
    rig = counters()
    rig.read_all(*((poll, 1000 * poll) for poll in range(1, 11)))
    rig.declare(work(START + 60, START + 360))
    rig.read_all((11, 11_000), (12, 12_000), (13, 13_000))
    assert (rig.counts(), rig.listed) == ({"a": (10, 10_000)}, [("Works", "no_history", 2, 2000)])
    assert "cannot read history" in rig.snapshot.health.advice[0]
    rig.declare()
    assert rig.counts() == rig.counts("1h") == {"a": (12, 12_000)}


def test_a_wider_match_puts_nothing_back_that_a_counter_left_out(counters):
    rig = counters()
    rig.declare(work(START, START + DAY, match={"link": "a"}))
    rig.read_all(*({"a": (50 * poll, 1000 * poll), "b": (poll, 1000 * poll)} for poll in range(1, 11)))
    rig.declare(work(START, START + DAY))
    rig.read({"a": (550, 11_000), "b": (11, 11_000)})
    rig.restart()
    assert rig.counts() == rig.counts("1h") == {"a": (0, 0), "b": (9, 9000)}
    assert [each[1:] for each in rig.listed] == [("no_history", 51, 2000), ("excluded", 450, 9000)]
    rig.declare(work(START, START + DAY, match={"link": "b"}))
    assert rig.counts() == {"a": (500, 10_000), "b": (9, 9000)}


def test_a_wider_match_puts_nothing_back_that_has_been_purged_since(rig):
    rig.declare(work(T, T + 2 * HOUR, match={"link": "a"}))
    rig.poll(0)
    rig.database.execute("DELETE FROM events")
    rig.declare(work(T, T + 2 * HOUR))
    rig.poll(0)
    assert (rig.counts(), rig.listed) == ({"a": (138, 13_800)}, [("Works", "purged", 12, 1200)])
    assert closed_day(rig) == (132, 13_200, 22 * HOUR)


def test_work_that_ends_early_keeps_what_a_counter_left_out_until_then(counters):
    rig = counters()
    rig.declare(work(START, START + DAY))
    rig.read_all(*((str(poll * 2**70), str(poll * 2**72)) for poll in range(1, 22)))
    rig.declare(work(START, START + 510), work(START + 200, START + 400, "Other", match={"link": "b"}))
    rig.restart()
    assert rig.counts() == {"a": (4 * 2**70, 4 * 2**72)}


def test_years_of_a_weekly_entry_keep_the_state_bounded_and_hide_nothing(monkeypatch):
    monkeypatch.setattr(exclusions, "KEPT_FOR", 40 * DAY)
    weekly = Maintenance("Weekly", cron="0 2 * * sun", duration=2 * HOUR)
    keys = {"kind": "events", "windows": ["week", "all"], "every": 7 * DAY, "backfill": 0, "rules": ()}
    monitor, archive, sizes = make_monitor(**keys, maintenance=(weekly,)), MemoryArchive(), []
    tracker = Tracker(monitor, archive, START)
    for week in range(105):
        now = START + week * 7 * DAY
        for part in tracker.slices(now):
            hours = (part.end - part.start) // HOUR
            tracker.observe(now, readings({"a": (hours, 100 * hours)}), part)
        tracker.save()
        own = [record for (name, _), record in archive.records.items() if name.startswith("maintenance")]
        sizes.append((len(own), len(encode(archive.get("head")["maintenance"]))))
    assert sizes[-1][0] == sizes[20][0] and sizes[-1][1] < 1.2 * sizes[20][1]
    assert len(archive.periods) == 2 * 104

    status, everything = tracker.snapshot.maintenance, tracker.snapshot.window("all")
    assert status.sealed.failures[0] + sum(each.failures for each in status.occurrences) == 2 * 104
    assert (everything.failures[0], everything.watched[0]) == (166 * 104, 166 * 104 * HOUR)
    snapshot = Tracker(replace(monitor, maintenance=()), archive, now).snapshot
    assert snapshot.window("all").failures[0] + snapshot.maintenance.sealed.failures[0] == 168 * 104
