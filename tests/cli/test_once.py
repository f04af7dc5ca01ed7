import json
import shutil
import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

from rarewatch.polling import startup
from rarewatch.polling.clock import Moment
from tests.builders import DAY, HOUR, START

EXAMPLES = Path(__file__).parents[2] / "config"


@pytest.mark.parametrize(
    ("rows", "status"),
    [
        ([(0, 10**6)], 0),
        ([(0, 10**6), (0, 10)], 1),
        ([(0, 10), (9, 10)], 2),
        ([], 1),
        ([(0, 10**6), (None, 500)], 1),
        ([(11, 10)], 3),
    ],
)
def test_the_exit_status_is_the_worst_verdict_and_never_0_without_evidence(links, cli, rows, status):
    for number, row in enumerate(rows):
        links.set(str(number), *row)
    assert cli("once", links.config()).status == status


def test_json_lists_series_withdrawn_series_and_alerts_with_their_ends(links, cli):
    links.set("a", 9, 10)
    links.set("b", None, 10)
    config = links.config(alerts=[{"when": "breach"}])
    result = json.loads(cli("once", config, "--format", "json").out)
    assert [(s["labels"], s["verdict"]) for s in result["series"]] == [({"link": "a"}, "breached")]
    assert [(s["labels"], s["upper"]) for s in result["withdrawn"]] == [({"link": "b"}, None)]
    (fired,) = result["alerts"]
    assert (fired["alertname"], fired["state"], fired["ended"]) == ("RarewatchBreach", "firing", None)
    links.set("a", 0, 10**6)
    (ended,) = json.loads(cli("once", config, "--format", "json").out)["alerts"]
    assert (ended["state"], ended["started"], ended["reason"]) == (
        "resolved",
        fired["started"],
        "now compliant",
    )


def test_the_first_run_of_a_counter_says_why_it_knows_nothing(links, cli):
    links.set("a", 5, 10**6)
    config = links.config("counter", every="30s")
    assert "only a baseline" in cli("once", config).out
    links.set("a", 5, 2 * 10**6)
    result = cli("once", config)
    assert (result.status, "baseline" in result.out, "1,000,000" in result.out) == (0, False, True)


@pytest.fixture
def once_at(cli, monkeypatch):
    """`once_at(now, config, *flags)` runs `once` under a clock that stands at `now`."""
    open_manager = startup.open_manager

    def run(now, *arguments):
        monkeypatch.setattr(startup, "open_manager", partial(open_manager, clock=lambda: Moment(now, now)))
        return cli("once", *arguments)

    return run


def test_the_slo_starter_without_rows_after_2_january_is_silent_and_not_watched(once_at, cli, tmp_path):
    config = shutil.copy(EXAMPLES / "slo.yaml", tmp_path)
    with closing(sqlite3.connect(tmp_path / "slo.db")) as database, database:
        database.executescript((EXAMPLES / "slo.sql").read_text())
        database.execute("DELETE FROM request_counts")
        times = [(at,) for at in range(START - 31 * DAY, START + 2 * DAY, 600)]
        database.executemany("INSERT INTO request_counts VALUES (?, 'search', 60000, 12)", times)
    assert once_at(START + 2 * DAY, config).status == 0

    for days in (3, 15, 31):
        result = once_at(START + days * DAY + HOUR, config)
        assert (result.status, "availability: the feed is silent" in result.out) == (1, True)
        assert "firing RarewatchStale" in result.out
    periods = json.loads(cli("report", config, "--format", "json").out)["periods"]
    (january,) = [each for each in periods if each["period"] == "2026-01"]
    assert (january["trials"], january["partial"]) == (2 * 144 * 60000, True)
    assert january["watched_seconds"] == pytest.approx(2 * DAY, abs=HOUR)


def test_series_left_out_make_the_status_1(links, once_at):
    query = "SELECT link, failures, trials FROM links WHERE :start_epoch < :end_epoch"
    config = links.config("events", query=query, every="1m", backfill="1m", max_series=2, windows=["1h"])
    for link in "ab":
        links.set(link, 0, 10**6)
    assert once_at(START, config).status == 0
    links.database.execute("UPDATE links SET link = 'c' WHERE link = 'b'")
    result = once_at(START + 60, config)
    assert (result.status, result.out.count("compliant")) == (1, 2)
    assert "m: 1 series left out, for lack of room under `max_series` (2)" in result.out


@pytest.mark.parametrize("format", ["table", "json", "prometheus"])
def test_a_skipped_increase_makes_the_status_1_until_the_series_is_counted_again(links, once_at, format):
    config, results = links.config("counter", every="1m", windows=["1h"]), []
    for minute, trials in enumerate([0, 10**7, 10**7 - 3, 3 * 10**7]):
        links.set("a", 0, 10**12 + trials)
        results.append(once_at(START + 60 * minute, config, "--format", format))
    assert [result.status for result in results] == [1, 0, 1, 0]
    says = "m: 1 series not counted up to date (fell). The counter fell"
    assert (says in results[2].out, says in results[2].err) == (format == "table", format != "table")
    if format == "json":
        assert json.loads(results[2].out)["monitors"][0]["skips"][0].startswith("link=a: The counter fell")


def test_a_jump_back_that_was_counted_leaves_the_status_0(links, once_at):
    config = links.config("counter", every="1m", windows=["1h"])
    for minute, counts in enumerate([(50, 10**9), (50, 101 * 10**7), (0, 0), (50, 103 * 10**7)]):
        links.set("a", *counts)
        result = once_at(START + 60 * minute, config, "--format", "prometheus")
    assert (result.status, 'reason="jumped_back"} 1' in result.out) == (0, True)


def test_an_undelivered_alert_fails_the_run_and_goes_out_with_the_next(links, cli, webhook):
    links.set("a", 9, 10)
    config = links.config(alerts=[{"when": "breach"}], top={"notify": [{"webhook": webhook.url}]})
    webhook.stop()
    result = cli("once", config)
    assert (result.status, "kept for the next run" in result.err) == (3, True)
    webhook.start()
    assert [cli("once", config).status for _ in range(2)] == [2, 2]
    assert [alert["status"] for alert in webhook.alerts()] == ["firing"]


def test_a_receiver_added_later_hears_of_what_already_fires_once(links, cli, webhook):
    links.set("a", 9, 10)
    cli("once", links.config(alerts=[{"when": "breach"}]))
    for _ in range(2):
        cli("once", links.config(alerts=[{"when": "breach"}], top={"notify": [{"webhook": webhook.url}]}))
    assert [alert["status"] for alert in webhook.alerts()] == ["firing"]


def test_an_objective_typed_as_a_threshold_is_pointed_out(links, cli):
    config = links.config(threshold="99.9%")
    for command in ("check", "once"):
        assert "write `objective: 99.9%`" in cli(command, config).err
    assert cli("check", links.config()).err == ""


def test_a_missing_sqlite_source_is_an_error_and_is_not_created(links, cli, tmp_path):
    result = cli("once", links.config(url="sqlite:///typo.db"))
    assert (result.status, "typo.db" in result.err, "Traceback" in result.err) == (3, True, False)
    assert not (tmp_path / "typo.db").exists()


@pytest.mark.parametrize("name", ["ber", "blocking", "slo"])
def test_each_example_runs(name, cli, tmp_path):
    config = shutil.copy(EXAMPLES / f"{name}.yaml", tmp_path)
    with closing(sqlite3.connect(tmp_path / f"{name}.db")) as database:
        database.executescript((EXAMPLES / f"{name}.sql").read_text())
    assert cli("check", config).status == 0
    result = cli("once", config, "--format", "json")
    assert result.status in (1, 2), result.err
    assert json.loads(result.out)["series"]


def test_check_shows_what_it_would_watch_and_writes_and_sends_nothing(links, cli, webhook, tmp_path):
    links.set("ams-1", 9, 10)
    links.set("fra-2", 11, 10)
    config = links.config(top={"notify": [{"webhook": webhook.url}]})
    before = set(tmp_path.iterdir())
    result = cli("check", config)
    assert result.status == 0
    assert all(text in result.out for text in ("1 series", "link=ams-1", "1 row left out", "fra-2"))
    (report,) = json.loads(cli("check", config, "--format", "json").out)["monitors"]
    assert report["sample"] == [{"labels": {"link": "ams-1"}, "failures": 9, "trials": 10}]
    assert (set(tmp_path.iterdir()), webhook.requests) == (before, [])


def test_check_names_the_columns_found_unless_offline(links, cli):
    config = links.config(query="SELECT link, failures AS faliures, trials FROM links")
    result = cli("check", config)
    assert (result.status, "faliures" in result.err) == (3, True)
    assert cli("check", config, "--offline").status == 0


def test_check_says_what_to_look_at_when_there_are_no_rows(links, cli):
    assert "check the WHERE clause" in cli("check", links.config()).out
    links.set("a", 0, 10)
    assert "WHERE" not in cli("check", links.config()).out


def test_every_key_of_checks_json_is_documented(links, cli):
    manual = (
        (EXAMPLES.parent / "docs" / "commands.md").read_text().partition("## check")[2].partition("## ")[0]
    )
    result = json.loads(cli("check", links.config(), "--format", "json").out)
    assert [key for key in (*result, *result["monitors"][0]) if f"`{key}`" not in manual] == []


@pytest.mark.parametrize(
    ("match", "fits"),
    [
        ({"severity": "page"}, False),
        ({"team": "noc"}, False),
        ({"monitor": "other"}, False),
        ({"alertname": "RarewatchStale", "link": "a"}, False),
        ({"alertname": "RarewatchBreach", "severity": "warning"}, False),
        ({"severity": "critical", "link": "a", "window": "snapshot", "monitor": "m"}, True),
        ({"alertname": "RarewatchStale"}, True),
    ],
)
def test_a_receiver_that_no_alert_can_reach_is_pointed_out(links, cli, match, fits):
    config = links.config(top={"notify": [{"webhook": "https://example.net/hook", "match": match}]})
    result = cli("check", config, "--offline")
    assert (result.status, "notify[0].match fits no alert" not in result.err) == (0, fits)


@pytest.mark.parametrize("alertname", ["RarewatchMissing", "RarewatchStale", "RarewatchBreach"])
@pytest.mark.parametrize(("source", "fits"), [("a", True), ("c", False)])
def test_a_receiver_can_match_one_of_a_monitors_sources(cli, tmp_path, alertname, source, fits):
    monitor = {"source": ["a", "b"], "kind": "counter", "query": "SELECT * FROM links", "labels": ["link"]}
    config = {
        "sources": {name: {"url": f"sqlite:///{name}.db"} for name in "ab"},
        "monitors": {"m": {**monitor, "threshold": 0.01}},
        "notify": [{"webhook": "http://127.0.0.1:9/", "match": {"source": source, "alertname": alertname}}],
    }
    (tmp_path / "c.yaml").write_text(json.dumps(config))
    result = cli("check", tmp_path / "c.yaml", "--offline")
    assert (result.status, "fits no alert" not in result.err) == (0, fits)
