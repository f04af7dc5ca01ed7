"""Replay against the real pollers, over a real database and under a fake clock."""

import numpy as np
import pytest

from rarewatch.cli.results import series_documents
from rarewatch.config.load import load_settings
from rarewatch.display import format_time
from rarewatch.polling.clock import Moment
from rarewatch.polling.startup import open_manager
from tests.builders import START
from tests.replay.histories import config, fill, replayed, write_csv

BEGIN = START - 40 * 60
MINUTES = 90


def simulated(kind):
    """An incident over midnight, a lull, an outage, a restart, and a series that leaves."""
    random, rows = np.random.default_rng(5), []
    for offset, link in zip((0, 17, 59), "abc", strict=True):
        totals = np.array([500, 10**7])
        for minute in range(MINUTES):
            trials = 10 if link == "b" and 15 < minute < 30 else 20_000
            rate = 0.01 if (link, minute // 15) in (("a", 2), ("a", 3), ("c", 1)) else 1e-4
            counts = np.array([random.binomial(trials, rate), trials])
            totals = counts if (link, minute) == ("b", 70) else totals + counts
            if not (50 <= minute < 58 or (link == "c" and minute > 25)):
                time = BEGIN + 60 * minute + offset + (kind != "events")
                rows.append((time, link, *(totals if kind == "counter" else counts).tolist()))
    return rows


def live(path, database, kind, moments):
    """The episodes and the last snapshot."""
    settings, transitions, now = load_settings(path), [], moments[0]
    manager = open_manager(settings, lambda _, a: transitions.extend(a), lambda: Moment(now, now))
    try:
        for now in moments:
            if kind != "events":
                recent = f"FROM history WHERE time > {now - 60} AND time <= {now}"
                database.execute("DROP TABLE IF EXISTS latest")
                # Without readings there is no table, so that the poll fails.
                if database.execute(f"SELECT 1 {recent}"):
                    database.execute(f"CREATE TABLE latest AS SELECT * {recent}")
            manager.pollers["m"].poll()
    finally:
        manager.close()
    episodes = {
        (frozenset(a.labels.items()), format_time(a.started_at)): (
            a.ended_at and format_time(a.ended_at),
            a.reason,
        )
        for a in transitions
    }
    return episodes, manager.pollers["m"].tracker.snapshot


def assert_same_as_live(found, episodes, snapshot):
    assert {
        (frozenset(a["labels"].items()), a["started"]): (a["ended"], a["reason"]) for a in found["alerts"]
    } == episodes
    assert sorted(found["series"], key=str) == sorted(series_documents([snapshot]), key=str)


@pytest.mark.parametrize("kind", ["events", "counter", "snapshot"])
def test_replay_and_the_daemon_give_the_same_alerts_and_verdicts(kind, postgres, cli, tmp_path):
    rows = simulated(kind)
    fill(postgres, rows)
    alerts = [
        {"when": "breach", "keep_firing_for": "2m"},
        {"when": "unproven", "for": "3m"},
        {"when": "stale"},
    ]
    keys = {"alerts": alerts}
    if kind != "snapshot":
        keys = {"alerts": [*alerts, {"when": "surge"}], "windows": ["5m", "20m", "day"]}
    path = config(tmp_path, kind, postgres.url, **keys, **({"backfill": "1m"} if kind == "events" else {}))
    lag = 30 if kind == "events" else 0
    expected, snapshot = live(path, postgres, kind, [BEGIN + 60 * n + lag for n in range(1, MINUTES + 1)])

    names = {dict(labels)["alertname"].removeprefix("Rarewatch") for labels, _ in expected}
    wanted = {"Breach", "Unproven", "Stale", "Surge"} - {{"events": "Stale", "snapshot": "Surge"}.get(kind)}
    assert names == wanted
    assert len({reason for _, reason in expected.values()}) >= 3

    ways = [("--csv", write_csv(tmp_path, rows[::-1])), ("--query", "SELECT * FROM history")]
    ways += [("--since", format_time(BEGIN), "--until", format_time(BEGIN + 60 * MINUTES))] * (
        kind == "events"
    )
    for way in ways:
        assert_same_as_live(replayed(cli, path, *way), expected, snapshot)
