"""The findings of `rarewatch check`, on real databases. Each is shown to go when its cure is applied."""

import json
import re
import shutil
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime

import pytest

from rarewatch.sources.sql.database import Database
from rarewatch.sources.sql.query import query_problems
from tests.config.samples import ROOT
from tests.sources.polled import write_config

HOUR = 3600
COUNT = "SELECT trunk, 0 AS failures, COUNT(*) AS trials FROM calls WHERE {} GROUP BY trunk"
BY_TIME = COUNT.format("ts >= :start AND ts < :end")
BY_EPOCH = COUNT.format("ts >= :start_epoch AND ts < :end_epoch")


@pytest.fixture
def check(cli, tmp_path):
    """Returns {finding: message}, having compared the JSON with the text and with the manual."""

    def run(source, *flags, status=0, **monitor):
        config = write_config(tmp_path, source, **monitor)
        text, result = cli("check", config, *flags), cli("check", config, "--format", "json", *flags)
        assert (text.status, result.status) == (status, status), result.err
        run.text, (run.report,) = text.out, json.loads(result.out)["monitors"]
        findings = {each["finding"]: each["message"] for each in run.report["findings"]}
        assert re.findall(r"(?m)^warning: (.*)", text.out) == list(findings.values())
        assert all(f"| `{name}` |" in (ROOT / "docs/commands.md").read_text() for name in findings)
        return findings

    return run


def fill(database, sql_type, rows, trunk_type="VARCHAR(20)"):
    database.execute(f"CREATE TABLE calls (ts {sql_type}, trunk {trunk_type})")
    database.execute("INSERT INTO calls VALUES " + ", ".join(f"({ts!r}, {trunk!r})" for ts, trunk in rows))


def local(seconds_ago, hours):
    return f"{datetime.fromtimestamp(time.time() - seconds_ago + hours * HOUR, UTC):%Y-%m-%d %H:%M:%S}"


@pytest.mark.parametrize(("engine", "hours"), [("mariadb", 2), ("postgres", 9), ("duckdb", 1)])
def test_local_times_are_found_in_the_future_and_timezone_cures_them(request, check, engine, hours):
    database = request.getfixturevalue(engine)
    rows = [(local(ago, hours), "a") for ago in range(120, 12 * HOUR, 600)]
    fill(database, "DATETIME" if engine == "mariadb" else "timestamp", rows)
    keys = {"kind": "events", "query": BY_TIME, "labels": ["trunk"]}
    findings = check(database.url, **keys)
    assert list(findings) == ["future_rows"]
    assert f"by about {hours}h" in findings["future_rows"] and "`timezone`" in findings["future_rows"]
    assert "is valid, with 1 warning." in check.text
    assert check({"url": database.url, "timezone": f"+{hours:02}:00"}, **keys) == {}
    assert check.report["sample"][0]["trials"] == 6


def test_local_times_behind_utc_get_a_hint(postgres, check):
    fill(postgres, "timestamp", [(local(120, -5), "a")])
    assert check(postgres.url, kind="events", query=BY_TIME, labels=["trunk"]) == {}
    assert "No rows" in check.text and "`timezone`" in check.text


def test_trials_that_follow_from_the_slices_length_are_not_in_the_future(sqlite, check):
    assert (
        check(sqlite.url, kind="events", query="SELECT 0 AS failures, :end_epoch - :start_epoch AS trials")
        == {}
    )


def test_a_counters_time_in_the_future_is_found(sqlite, check):
    keys = {"kind": "counter", "query": f"SELECT 0 AS failures, 1 AS trials, '{local(0, 2)}' AS time"}
    assert "up to 2h in the future" in check(sqlite.url, **keys)["future_rows"]
    assert check({"url": sqlite.url, "timezone": "+02:00"}, **keys) == {}


@pytest.mark.parametrize(
    ("unit", "size", "age"), [("milliseconds", 10**3, 120), ("nanoseconds", 10**9, 20 * 86400)]
)
def test_event_times_in_a_finer_unit_are_named(database, check, unit, size, age):
    fill(database, "BIGINT", [(int(time.time() - age) * size, "a")])
    keys = {"kind": "events", "labels": ["trunk"]}
    findings = check(database.url, query=BY_EPOCH, **keys)
    assert list(findings) == ["time_unit"]
    assert unit in findings["time_unit"] and f"`:start_epoch * {size}`" in findings["time_unit"]
    assert "`timezone`" not in check.text
    assert check(database.url, query=BY_EPOCH.replace("_epoch", f"_epoch * {size}"), **keys) == {}
    assert check.report["series"] == (age < HOUR)


def test_milliseconds_that_the_query_reads_as_seconds_are_named(postgres, check):
    fill(postgres, "BIGINT", [(int(time.time() - 86400) * 1000, "a")])
    query = COUNT.format("to_timestamp(ts) >= :start AND to_timestamp(ts) < :end")
    assert "milliseconds" in check(postgres.url, kind="events", query=query, labels=["trunk"])["time_unit"]


def test_a_counters_time_in_milliseconds_is_named(sqlite, check):
    query = f"SELECT 0 AS failures, 1 AS trials, {int(time.time() * 1000)} {{}} AS time"
    assert "milliseconds" in check(sqlite.url, kind="counter", query=query.format(""), status=3)["time_unit"]
    assert check(sqlite.url, kind="counter", query=query.format("/ 1000.0")) == {}


@pytest.mark.parametrize(
    ("engine", "cast"),
    [("mariadb", "CAST(x AS UNSIGNED)"), ("postgres", "CAST(x AS bigint)"), ("duckdb", "CAST(x AS bigint)")],
)
@pytest.mark.parametrize("column", ["failures", "trials"])
def test_a_coarse_type_is_found_before_it_rounds(request, check, engine, cast, column):
    database = request.getfixturevalue(engine)
    database.execute("CREATE TABLE t (x FLOAT(24))")
    database.execute("INSERT INTO t VALUES (5)")
    query = "SELECT 5 AS failures, 5 AS trials FROM t".replace(f"5 AS {column}", f"{{}} AS {column}")
    message = check(database.url, kind="counter", query=query.format("x"))["coarse_type"]
    assert f"`{column}`" in message and cast in message
    assert ("imprecise" in message) == (column == "failures")
    assert check(database.url, kind="counter", query=query.format(cast)) == {}


def test_a_double_is_coarse_only_for_failures_that_it_rounds(sqlite, check):
    assert check(sqlite.url, kind="counter", query="SELECT 5.0 AS failures, 1e20 AS trials") == {}
    findings = check(sqlite.url, kind="counter", query="SELECT 1e17 AS failures, 1e20 AS trials", status=3)
    assert "a double" in findings["coarse_type"]


@pytest.mark.parametrize(
    ("failures", "found"),
    [
        ("SUM(errors)", True),
        ("sum (COALESCE(errors, 0))", True),
        ("SUM(CASE WHEN up = 1 THEN errors ELSE 0 END)", True),
        ("SUM(IF(up = 1, errors, 0))", True),
        ("SUM(CAST(data->>'errors' AS bigint))", True),
        ("SUM(CASE WHEN status >= 500 THEN 1 ELSE 0 END)", False),
        ("SUM(CASE WHEN errors IS NULL THEN 0 ELSE errors END)", True),
        ("SUM(errors * (state = 'up'))", True),
        ("SUM(IF(ok, 0, 1))", False),
        ("SUM(NOT ok)", False),
        ("SUM((status >= 500)::int)", False),
        ("SUM(status >= 500)", False),
        ("SUM(status IN (502, 503))", False),
        ("checksum(errors) /* not SUM(errors) */", False),
    ],
)
def test_a_sum_over_running_totals_is_found_without_a_database(check, failures, found):
    query = f"SELECT {failures} AS failures, 1 AS trials FROM links"
    findings = check("sqlite:///absent.db", "--offline", kind="counter", query=query)
    assert list(findings) == ["sum_of_counters"] * found
    assert not found or failures in findings["sum_of_counters"]
    assert check("sqlite:///absent.db", "--offline", kind="snapshot", query=query) == {}


def test_labels_that_differ_only_in_case_are_found_in_one_result(sqlite, check):
    query = "SELECT 'Ams' AS link, 0 AS failures, 1 AS trials UNION SELECT 'ams', 0, 1"
    assert (
        "link=Ams and link=ams"
        in check(sqlite.url, kind="counter", query=query, labels=["link"])["label_case"]
    )


def test_spellings_that_a_collation_hides_are_found_across_slices(mariadb, check):
    now = int(time.time())
    fill(mariadb, "BIGINT", [(now - 1800, "Trunk"), (now - 600, "trunk")], "TEXT COLLATE utf8mb4_general_ci")
    keys = {"kind": "events", "labels": ["trunk"]}
    message = check(mariadb.url, query=BY_EPOCH, **keys)["label_case"]
    assert check.report["series"] == 1
    assert "trunk=Trunk and trunk=trunk" in message and "`LOWER(trunk) AS trunk`" in message
    assert check(mariadb.url, query=BY_EPOCH.replace("trunk,", "LOWER(trunk) AS trunk,"), **keys) == {}


@pytest.mark.parametrize(
    ("alerts", "found"), [(["breach", "stale"], True), (["breach", "missing"], False), ([], False)]
)
def test_a_list_of_alerts_without_missing_is_pointed_out(check, alerts, found):
    keys = {"kind": "counter", "query": "SELECT 1", "alerts": [{"when": when} for when in alerts]}
    assert list(check("sqlite:///absent.db", "--offline", **keys)) == ["no_missing_alert"] * found


@pytest.mark.parametrize("name", ["ber", "blocking", "slo"])
def test_a_starter_has_no_warnings_though_its_simulated_rows_run_into_the_future(cli, tmp_path, name):
    config = shutil.copy(ROOT / f"config/{name}.yaml", tmp_path)
    with closing(sqlite3.connect(tmp_path / f"{name}.db")) as database:
        database.executescript((ROOT / f"config/{name}.sql").read_text())
        result = cli("check", config)
        assert (result.status, "warning:" in result.out, result.err) == (0, False, "")
        database.execute("PRAGMA application_id = 0")
    assert ("in the future" in cli("check", config).out) == (name != "ber")


def test_a_query_that_makes_a_row_for_each_second_is_not_tried_on_wider_slices(check, postgres, monkeypatch):
    queries, read = [], Database.read
    monkeypatch.setattr(
        Database, "read", lambda *arguments: queries.append(arguments[1].query) or read(*arguments)
    )
    query = "SELECT 0 AS failures, 0 * COUNT(*) AS trials FROM generate_series(:start_epoch, :end_epoch - 1)"
    assert check(postgres.url, kind="events", query=query) == {}
    assert set(queries) == {query}


def test_a_label_made_from_unix_seconds_needs_no_zone():
    query = (
        "SELECT strftime('%H', at, 'unixepoch') AS hour FROM t WHERE at >= :start_epoch AND at < :end_epoch"
    )
    assert query_problems(query, "events", "sqlite:///a.db", "Europe/Berlin") == []
