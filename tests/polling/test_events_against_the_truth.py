"""Simulated late, updated and purged rows through the real poller, against a brute-force count."""

import os
import random
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from rarewatch.sources.errors import ResultTooLarge, SourceError, SourceTimeout
from rarewatch.sources.sql.database import Database
from rarewatch.state.archive import StoredArchive
from rarewatch.state.errors import StateError
from tests.builders import HOUR
from tests.polling.rig import Rig

SEEDS = int(os.environ.get("RAREWATCH_SEEDS", "1"))
ZONE, EVERY, RECOUNT = "Europe/Berlin", 120, 1800
PURGED_AFTER = 600
QUERY = "SELECT link, SUM(failed) AS failures, COUNT(*) AS trials FROM events WHERE {} GROUP BY link"


@dataclass
class Event:
    id: int
    at: int
    link: str
    written_at: int
    failed_at: int | None
    """When its row says that it failed. That may be after the row was first written."""


def simulate(chance, start, end):
    for number in range(1500):
        at = chance.randrange(start, end)
        written_at = at + chance.choice([0, 0, 0, chance.randrange(300), chance.randrange(RECOUNT)])
        failed_at = chance.choice([None, None, written_at, chance.randint(written_at, at + RECOUNT)])
        link = chance.choice(["a"] * 20 + ["purged"] * 5 + [f"rare-{at // HOUR}"])
        if link == "purged":
            # These are on time, and are deleted before their slice is read again.
            written_at, failed_at = at, failed_at and at
        yield Event(number, at, link, written_at, failed_at)


def total(events, link):
    own = [event for event in events if event.link == link]
    return sum(event.failed_at is not None for event in own), len(own)


def refuse_at_random(monkeypatch, chance, rig):
    """Make the source and the state refuse a read now and then, while `rig.faulty` is set."""
    for owner, name, errors in (
        (Database, "read", [SourceError, SourceTimeout, ResultTooLarge]),
        (StoredArchive, "get", [StateError]),
    ):
        original = getattr(owner, name)

        def flaky(*arguments, real=original, errors=errors):
            if rig.faulty and chance.random() < 0.08:
                rig.was_refused = True
                raise chance.choice(errors)("refused")
            return real(*arguments)

        monkeypatch.setattr(owner, name, flaky)


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("column", ["Unix seconds", "local time"])
@pytest.mark.parametrize("evening", ["2026-03-28T22:30", "2026-10-24T22:30"], ids=["spring", "autumn"])
def test_every_row_is_counted_once_in_every_window_and_period(
    evening, column, seed, request, tmp_path, monkeypatch
):
    chance, zone, is_local = random.Random(f"{evening} {seed}"), ZoneInfo(ZONE), column == "local time"
    start = int(datetime.fromisoformat(evening).replace(tzinfo=zone).timestamp())
    midnight, end = start + 90 * 60, start + 7 * HOUR
    events = list(simulate(chance, start, end))
    database = request.getfixturevalue("postgres" if is_local else "sqlite")
    database.execute("CREATE TABLE events (id INT, at BIGINT, local TIMESTAMP, link TEXT, failed INT)")
    where = "local >= :start AND local < :end" if is_local else "at >= :start_epoch AND at < :end_epoch"
    keys = {"kind": "events", "query": QUERY.format(where), "every": f"{EVERY}s", "recount": f"{RECOUNT}s"}
    rig = Rig(
        database, tmp_path, start, windows=["2h", "day", "all"], timezone=ZONE, silent_after="never", **keys
    )
    rig.source, rig.faulty = {"timezone": ZONE} if is_local else {}, False
    request.addfinalizer(rig.close)
    refuse_at_random(monkeypatch, chance, rig)
    rig.poll(0)

    good_polls = 0
    while rig.now < end + RECOUNT + 600:
        before, now = rig.now, rig.now + chance.choice([EVERY] * 30 + [20 * 60])
        rows = [
            {"id": e.id, "at": e.at, "local": f"{datetime.fromtimestamp(e.at, zone):%F %T}", "link": e.link}
            for e in events
            if before <= e.written_at < now
        ]
        if rows:
            database.execute("INSERT INTO events VALUES (:id, :at, :local, :link, 0)", rows)
        failed = [e.id for e in events if e.failed_at is not None and before <= e.failed_at < now]
        database.execute(f"UPDATE events SET failed = 1 WHERE id IN ({', '.join(map(str, [-1, *failed]))})")
        counted_to = rig.snapshot.counted_to - HOUR * is_local * ("10-24" in evening)
        purged = [e.id for e in events if e.link == "purged" and e.at < min(counted_to, now - PURGED_AFTER)]
        database.execute(f"DELETE FROM events WHERE id IN ({', '.join(map(str, [-1, *purged]))})")
        if chance.random() < 0.05:
            rig.restart()
        rig.faulty, rig.was_refused = now < end, False
        snapshot, rig.faulty = rig.poll(now - before), False

        good_polls = good_polls + 1 if snapshot.health.up and not rig.was_refused else 0
        for link, (failures, trials) in rig.counts().items():
            most = total([e for e in events if e.written_at < now], link)
            assert (failures <= most[0], trials <= most[1]) == (True, True)
        if good_polls >= 2 and not is_local:
            check_deadlines(rig, events, now)

    links = {event.link for event in events}
    assert rig.counts() == {link: total(events, link) for link in links}
    assert rig.counts("day") == {link: total([e for e in events if e.at >= midnight], link) for link in links}
    closed = {entry["labels"]["link"]: (entry["failures"], entry["trials"]) for entry in rig.report()}
    earlier = [event for event in events if event.at < midnight]
    assert closed == {event.link: total(earlier, event.link) for event in earlier}


def check_deadlines(rig, events, now):
    """A row is counted by `recount` + 10 minutes, or within 15 minutes if it was under 5 minutes late."""
    due = [
        event
        for event in events
        if event.at
        < now - (900 if max(event.written_at, event.failed_at or 0) < event.at + 300 else RECOUNT + 600)
    ]
    edge = rig.snapshot.counted_to - 2 * HOUR
    for link in {event.link for event in due}:
        least = total(due, link)
        assert all(found >= wanted for found, wanted in zip(rig.counts()[link], least, strict=True))
        # A late row may leave the window early by its bucket and its block: 2% of the window each.
        least = total([event for event in due if event.at >= edge + 0.04 * 2 * HOUR], link)
        most = total([event for event in events if edge <= event.at < now], link)
        assert all(a <= found <= b for a, found, b in zip(least, rig.counts("2h")[link], most, strict=True))
