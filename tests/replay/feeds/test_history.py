"""Replays of a table of readings, against each other and against the daemon."""

import pytest

from rarewatch.display import format_time
from rarewatch.sources.rows import series_collector
from rarewatch.sources.sql.database import Database
from tests.builders import DAY, HOUR, START
from tests.replay.histories import config, counts, fill, replayed, write_csv
from tests.replay.test_like_the_daemon import BEGIN, MINUTES, assert_same_as_live, live, simulated

QUERY = "SELECT * FROM history WHERE time >= :start_epoch AND time < :end_epoch"
SUMMED = {"labels": [], "sum_over": ["link"]}


def span(start, end):
    return "--since", format_time(start), "--until", format_time(end)


@pytest.mark.parametrize("keys", [{}, SUMMED])
def test_every_way_to_replay_gives_the_daemons_alerts_and_verdicts(keys, sqlite, cli, tmp_path):
    rows = [(time - 1, *rest) for time, *rest in simulated("counter")]
    fill(sqlite, rows)
    alerts = [{"when": when} for when in ("breach", "unproven", "surge", "stale", "missing")]
    keys = {"query": QUERY, "alerts": alerts, "windows": ["5m", "20m", "day"], "backfill": "1m", **keys}
    path = config(tmp_path, "counter", sqlite.url, **keys)
    expected, snapshot = live(path, sqlite, "events", [BEGIN + 60 * n + 30 for n in range(1, MINUTES + 1)])
    fired = {dict(labels)["alertname"].removeprefix("Rarewatch") for labels, _ in expected}
    assert fired >= {"Breach", "Surge", "Stale", "Missing"}

    own_query = span(BEGIN, BEGIN + 60 * MINUTES - 1)
    for way in (("--csv", write_csv(tmp_path, rows[::-1])), ("--query", "SELECT * FROM history"), own_query):
        assert_same_as_live(replayed(cli, path, *way), expected, snapshot)


def test_sums_without_a_history_are_the_sums_of_the_counters(cli, tmp_path):
    data = write_csv(tmp_path, simulated("counter"), ("time", "port", "failures", "trials"))
    flags = "--csv", data, "--column", "link=port"
    apart = counts(replayed(cli, config(tmp_path, "counter"), *flags)["totals"])
    summed = counts(replayed(cli, config(tmp_path, "counter", **SUMMED), *flags)["totals"])
    assert (len(apart), summed) == (3, {"": tuple(map(sum, zip(*apart.values(), strict=True)))})


def test_a_long_span_takes_few_queries_and_closes_its_last_day(sqlite, cli, tmp_path, monkeypatch):
    fill(sqlite, [(time, "a", 0, time) for time in range(START - HOUR, START + DAY + HOUR, 900)])
    spans, read = [], Database.read
    monkeypatch.setattr(Database, "read", lambda *given: spans.append(given[2]) or read(*given))
    monkeypatch.setattr(series_collector, "_LEAST_READINGS", 50)
    path = config(tmp_path, "counter", sqlite.url, query=QUERY, windows=["day"], max_series=1)
    found = replayed(cli, path, *span(START - 300 * DAY, START + DAY))
    assert (found["periods"][-1]["trials"], found["periods"][-1]["partial"]) == (DAY, False)
    assert counts(found["totals"]) == {"a": (0, DAY + HOUR)}
    assert len(spans) < 100 < found["polls"]


def test_a_later_threshold_does_not_reach_back(sqlite, cli, tmp_path):
    fill(sqlite, [(START + 60 * n, "a", 100 * n, 10_000 * n) for n in range(60)])
    query = QUERY.replace("*", f"*, IIF(time < {START + 50 * 60}, 0.5, 0.001) AS threshold")
    path = config(tmp_path, "counter", sqlite.url, query=query, alerts=[{"when": "breach"}], windows=["all"])
    (alert,) = replayed(cli, path, *span(START, START + HOUR))["alerts"]
    assert alert["started"] == format_time(START + 51 * 60 + 30)


def test_bad_rows_are_counted_once_and_a_failing_query_is_named(sqlite, cli, tmp_path):
    fill(sqlite, [(START + 60 * n, "a", None if n == 20 else 0, 1000 * n) for n in range(30)])
    path = config(tmp_path, "counter", sqlite.url, query=QUERY)
    (rejected,) = replayed(cli, path, *span(START, START + HOUR))["rejected"]
    assert (rejected["rows"], rejected["example"][:20]) == (1, format_time(START + 1200))
    sqlite.execute("DROP TABLE history")
    assert "the slice from 2026-01-01T00:00:00Z" in cli("replay", path, *span(START, START + HOUR)).err
