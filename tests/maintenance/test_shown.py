"""Nothing is hidden: pages, the API, metrics, reports and replay list what was left out."""

import csv
import html
import json
import re

import pytest

from rarewatch.settings import Maintenance
from rarewatch.state.errors import StateError
from tests.builders import DAY, HOUR, START
from tests.maintenance.rigs import iso, work
from tests.servers.daemon import write_config

REASON = "Fibre <b>works</b> | 1042"


def text(response):
    assert response.status_code == 200
    return " ".join(re.sub(r"<[^>]*>", " ", response.text).split())


@pytest.fixture
def bench(site):
    """`a` and `b` fail 1 and 2 of 1,000 trials a poll. `a` has had work for three polls, and `b` for two."""
    entries = (
        Maintenance(REASON, START + 30, START + 90),
        Maintenance("New card", START + 120, START + HOUR, match=(("link", "a"),)),
        Maintenance("Weekly", cron="0 2 * * sun", duration=HOUR, excludes=False),
    )
    bench = site.bench(maintenance=entries)
    for poll in range(6):
        site.publish(bench.poll(START + 30 * poll, {"a": (poll, 1000 * poll), "b": (2 * poll, 1000 * poll)}))
    return bench


def test_the_pages_list_each_span(site, bench):
    reason = "Fibre &lt;b&gt;works&lt;/b&gt; | 1042"
    monitor, a, b = (
        text(site.get(f"/monitors/links{page}")) for page in ("", "/series?link=a", "/series?link=b")
    )
    assert f"6 failures in 4,000 trials, left out {reason} (every series)" in monitor
    assert "1 series under maintenance" in monitor and "Planned Weekly" in monitor
    assert f"2 failures in 2,000 trials, left out {reason}" in a
    assert "1 failure in 1,000 trials, left out New card" in a
    assert "Under maintenance until 2026-01-01 01:00:00 UTC" in a
    assert "leaving out 1m30s of maintenance" in a
    assert f"4 failures in 2,000 trials, left out {reason}" in b and "New card" not in b


def test_a_monitor_on_many_sources_lists_the_spans_of_them_all(site):
    shared, own = Maintenance("Everywhere", START, START + 30), Maintenance("Move", START + 30, START + 60)
    for source, entries in (("east", (shared, own)), ("west", (shared,))):
        bench = site.bench(source=source, source_count=2, labels=("source",), maintenance=entries)
        for poll in range(3):
            site.publish(bench.poll(START + 30 * poll, {source: (poll, 1000 * poll)}))
    page = text(site.get("/monitors/links"))
    assert "2 failures in 2,000 trials, left out Everywhere (every series)" in page
    assert "1 failure in 1,000 trials, left out Move (source=east)" in page


def test_a_long_list_is_shown_whole_on_request(site):
    bench = site.bench(maintenance=(Maintenance("Often", cron="* * * * *", duration=30),))
    for poll in range(22):
        site.publish(bench.poll(START + 30 * poll, {"a": (poll, 1000 * poll)}))
    page = site.get("/monitors/links/series?link=a")
    (link,) = re.findall(r'href="([^"]*)">Show all 12', page.text)
    assert text(page).count("left out Often") == 7
    assert text(site.get(f"/monitors/links/series{html.unescape(link)}")).count("left out Often") == 11


def test_the_api_and_the_metric(site, bench):
    def spans(document):
        return [(each["reason"], each["outcome"], each["failures"]) for each in document["maintenance"]]

    (monitor,) = site.get("/api/v1/monitors").json()["monitors"]
    (a,) = site.get("/api/v1/series?incident=maintenance").json()["series"]
    assert spans(monitor) == [("Weekly", "planned", 0), ("New card", "excluded", 1), (REASON, "excluded", 6)]
    assert spans(a) == [("Weekly", "planned", 0), ("New card", "excluded", 1), (REASON, "excluded", 2)]
    assert (a["failures"], a["under_maintenance"], a["excluded_seconds"]) == (2, True, 90)
    assert monitor["maintenance_series"] == 1
    assert 'rarewatch_maintenance_series{monitor="links"} 1' in site.get("/metrics").text


def test_a_state_that_cannot_be_read_is_not_shown_as_nothing_left_out(site, bench, monkeypatch):
    def refuse(*_):
        raise StateError("the disk is gone")

    monkeypatch.setattr(bench.archive, "get", refuse)
    assert [each["maintenance"] for each in site.get("/api/v1/series").json()["series"]] == [None, None]
    assert "left out? The history cannot be read" in text(site.get("/monitors/links/series?link=a"))


def test_every_format_of_a_report_lists_it(events, cli):
    rig = events(now=START + DAY + HOUR, windows=["day"], every="10m", backfill="25h", lag="0s")
    rig.traffic(START, START + 2 * DAY, failures=1, trials=100, step=600)
    rig.declare(work(START + HOUR, START + 3 * HOUR, REASON))
    rig.poll(0)
    out = {
        name: cli("report", rig.path, "--format", name).out for name in ("table", "markdown", "csv", "json")
    }
    times = iso(START + HOUR), iso(START + 3 * HOUR)
    assert f"link=a {times[0]} {times[1]} 12 1,200 {REASON}" in " ".join(out["table"].split())
    assert "91.66%" in out["table"]
    assert "| 12 | 1,200 | Fibre &lt;b&gt;works&lt;/b&gt; &#124; 1042 |" in out["markdown"]
    (row,) = csv.DictReader(out["csv"].splitlines())
    assert (row["failures"], row["excluded_failures"], row["excluded_trials"]) == ("132", "12", "1200")
    assert row["maintenance"] == f"{REASON}, {times[0]} to {times[1]}: 12 of 1200 trials failed."
    assert json.loads(out["json"])["periods"][0]["maintenance"] == [
        {
            "reason": REASON,
            "start": times[0],
            "end": times[1],
            "failures": 12,
            "trials": 1200,
            "purged": False,
        }
    ]


@pytest.mark.parametrize("kind", ["events", "counter"])
def test_replay_applies_the_entries_and_lists_them(cli, tmp_path, kind):
    rows, total = ["time,link,failures,trials"], (0, 0)
    for hour in range(1, 3 * 24):
        counts = (300 if hour % 24 == 3 else 0, 10_000)
        total = (total[0] + counts[0], total[1] + counts[1]) if kind == "counter" else counts
        rows.append(f"{iso(START + hour * HOUR)},a,{total[0]},{total[1]}")
    (tmp_path / "h.csv").write_text("\n".join(rows))
    query = "SELECT :start_epoch, :end_epoch" if kind == "events" else "SELECT 1"
    monitor = {"kind": kind, "query": query, "labels": ["link"], "every": "1h", "windows": ["6h", "day"]}
    nightly = {"reason": "Nightly", "cron": "0 2 * * *", "for": "2h"}

    def replay(entries, *options):
        path = write_config(
            tmp_path / "r.yaml", "sqlite:///d.db", monitor | {"threshold": 0.001}, maintenance=entries
        )
        return cli("replay", path, "--csv", tmp_path / "h.csv", *options).out

    plain, found = (json.loads(replay(entries, "--format", "json")) for entries in ([], [nightly]))
    assert plain["alerts"] and plain["totals"][0]["failures"] == 900
    assert (found["alerts"], found["totals"][0]["failures"]) == ([], 0)
    assert found["totals"][0]["trials"] == plain["totals"][0]["trials"] - 60_000
    assert [(each["failures"], each["trials"]) for each in found["maintenance"]] == [(300, 20_000)] * 3
    assert [each["excluded_failures"] for each in found["periods"]][:2] == [300, 300]
    assert re.search(r"2026-01-02T04:00:00Z +all +300 +20,000 +Nightly", replay([nightly]))
