"""Tables that mislead a simple query, through the real poller."""

import shutil
import sqlite3
from contextlib import closing

from tests.builders import START
from tests.config.samples import ROOT
from tests.sources.polled import Polled


def test_the_blocking_starter_counts_records_that_are_written_at_hang_up(tmp_path):
    calls = []
    for number in range(12000):
        attempted_at, blocked = START + number // 10, number % 200 == 0
        ended_at = attempted_at + (0 if blocked else 30 + number * 7 % 300)
        calls.append((attempted_at, ended_at, "city", "blocked" if blocked else "connected"))
    shutil.copy(ROOT / "config/blocking.yaml", tmp_path)
    with closing(sqlite3.connect(tmp_path / "blocking.db", isolation_level=None)) as database:
        database.executescript((ROOT / "config/blocking.sql").read_text() + "DELETE FROM calls;")
        rig = Polled(tmp_path / "blocking.yaml", START)
        with closing(rig.manager):
            for now in range(START, START + 1700, 60):
                with database:
                    database.execute("BEGIN")
                    ended = [call for call in calls if now - 60 <= call[1] < now]
                    database.executemany("INSERT INTO calls VALUES (?, ?, ?, ?)", ended)
                rig.poll(now)
    assert rig.counts() == {"city": (60, 12000)}
    assert rig.alerts == []


def test_a_collation_that_ignores_case_gets_a_warning_with_both_spellings(mariadb, polled, caplog):
    mariadb.execute("CREATE TABLE calls (ts BIGINT, trunk VARCHAR(20) COLLATE utf8mb4_general_ci)")
    mariadb.execute(f"INSERT INTO calls VALUES ({START}, 'Trunk'), ({START + 30}, 'trunk')")
    query = (
        "SELECT trunk, 0 AS failures, COUNT(*) AS trials FROM calls "
        "WHERE ts >= :start_epoch AND ts < :end_epoch GROUP BY trunk"
    )
    rig = polled(START, mariadb.url, kind="events", query=query, labels=["trunk"], lag="0s", backfill="0s")
    for now in range(START, START + 150, 30):
        health = rig.poll(now)
    (advice,) = health.advice
    assert all(text in advice for text in ("trunk=Trunk", "trunk=trunk", "LOWER(trunk)"))
    assert caplog.messages.count(advice) == 1
