"""One monitor on several SQLite files, through the real poller and the commands."""

import json
import sqlite3
from contextlib import closing

import pytest
import yaml

from rarewatch.config.load import load_settings
from rarewatch.errors import RarewatchError
from rarewatch.polling.clock import Moment
from rarewatch.polling.startup import open_manager
from rarewatch.shard import Shard
from rarewatch.web.registry import SnapshotRegistry
from tests.builders import DAY, START
from tests.config.samples import ROOT
from tests.polling.rig import EventsRig
from tests.web.conftest import RUNNING, Site


class Fleet:
    """The monitor `m` on the files east.db and west.db. It restarts for each poll."""

    def __init__(self, folder):
        self.folder, self.now, self.alerts, self.snapshots = folder, START, [], {}
        self.keys = {
            "source": ["east", "west"],
            "kind": "events",
            "query": EventsRig.QUERY,
            "labels": ["link"],
        }
        self.keys |= {"windows": ["1h", "day"], "threshold": 0.001, "lag": "0s", "backfill": "0s"}
        self.names, self.notify = ["east", "west"], []
        for name in self.names:
            self.execute(name, "CREATE TABLE events (at, link, failures, trials)")

    def execute(self, source, statement):
        with closing(sqlite3.connect(self.folder / f"{source}.db")) as database, database:
            database.execute(statement)

    @property
    def config(self):
        sources = {name: {"url": f"sqlite:///{name}.db"} for name in self.names}
        (self.folder / "c.yaml").write_text(
            yaml.safe_dump({"sources": sources, "monitors": {"m": self.keys}, "notify": self.notify})
        )
        return self.folder / "c.yaml"

    def poll(self, after=30, **rows):
        for source, (failures, trials) in rows.items():
            self.execute(source, f"INSERT INTO events VALUES ({self.now}, 'a', {failures}, {trials})")
        self.now += after
        settings = load_settings(self.config)
        manager = open_manager(
            settings, lambda _, alerts: self.alerts.extend(alerts), lambda: Moment(self.now, self.now)
        )
        try:
            for poller in manager.pollers.values():
                poller.poll()
            self.snapshots = {each.monitor.source: each.tracker.snapshot for each in manager.pollers.values()}
        finally:
            manager.close(grace=10)

    def story(self, name):
        own = [alert for alert in self.alerts if alert.labels["alertname"] == f"Rarewatch{name}"]
        return [(alert.labels.get("source"), alert.reason or alert.state) for alert in own]


@pytest.fixture
def fleet(tmp_path):
    fleet = Fleet(tmp_path)
    fleet.poll()
    return fleet


def test_a_rejected_row_makes_missing_fire_for_its_own_source(fleet):
    fleet.poll(east=(0, 10**6), west=(0, 10**6))
    for _ in range(5):
        fleet.execute("west", f"INSERT INTO events VALUES ({fleet.now}, 'b', 0, 1000)")
        fleet.poll(east=(0, 1000), west=(9, 3))
    (alert,) = fleet.alerts
    assert alert.labels == {
        "alertname": "RarewatchMissing",
        "monitor": "m",
        "severity": "warning",
        "source": "west",
    }
    assert alert.annotations["summary"].startswith("m@west: No usable data for 1 of 2 series")
    assert alert.page == "monitors/m@west"


def test_removing_a_source_ends_its_alerts_under_their_own_labels_and_keeps_the_others(fleet, webhook):
    fleet.notify = [{"webhook": webhook.url}]
    fleet.keys["alerts"] = [{"when": "breach", "window": "1h"}, {"when": "stale"}]
    fleet.poll(east=(500, 1000), west=(500, 1000))
    fleet.execute("west", "DROP TABLE events")
    fleet.poll(after=600, east=(0, 10))
    fleet.keys["source"] = ["east"]
    fleet.poll(east=(0, 10))
    firing, resolved = (
        [alert["labels"] for alert in webhook.alerts(state)] for state in ("firing", "resolved")
    )
    assert sorted(labels["source"] for labels in firing) == ["east", "west", "west"]
    assert len(resolved) == 2 and all(labels in firing and labels["source"] == "west" for labels in resolved)
    assert fleet.snapshots["east"].window("1h").trials.tolist() == [1020]


@pytest.mark.parametrize(("others", "story"), [(0, [("east", "firing")]), (99, [])])
def test_the_promise_on_false_surges_is_shared_among_the_sources(fleet, others, story):
    """The level is ln(7 x 1y / 30s) = 15.8, and three failures weigh 16.7. A hundred sources add 4.6."""
    fleet.names = ["east", *(f"other-{number}" for number in range(others))]
    fleet.keys |= {"source": "*", "alerts": [{"when": "surge"}]}
    fleet.poll(east=(3, 3))
    assert fleet.story("Surge") == story


def test_known_series_go_on_being_counted_over_max_series(fleet):
    fleet.keys["max_series"] = 1
    fleet.poll(east=(0, 10))
    for link in "0123":
        fleet.execute("east", f"INSERT INTO events VALUES ({fleet.now}, '{link}', 0, 1)")
    fleet.poll(east=(0, 10))
    snapshot = fleet.snapshots["east"]
    assert (snapshot.keys, snapshot.window("1h").trials.tolist()) == ([("east", "a")], [20])


def test_a_report_gives_each_source_its_own_counts_and_watched_time(fleet, cli):
    fleet.keys |= {"windows": ["day"], "recount": "0s", "every": "5m"}
    for hour in range(24):
        for source in ("east", "west")[: 2 if hour < 6 else 1]:
            for minute in range(0, 60, 5):
                fleet.execute(source, f"INSERT INTO events VALUES ({fleet.now + 60 * minute}, 'a', 0, 10)")
        fleet.poll(after=3600)
    found = json.loads(cli("report", fleet.config, "--monitor", "m", "--format", "json").out)["periods"]
    assert [(each["monitor"], each["labels"], each["trials"]) for each in found] == [
        ("m", {"source": "east", "link": "a"}, 2880),
        ("m", {"source": "west", "link": "a"}, 720),
    ]
    assert [each["watched_seconds"] / DAY for each in found] == pytest.approx([1, 0.25], abs=0.01)


def no_trend(*_):
    raise RarewatchError("no chart")


def test_pages_and_json_show_the_monitor_whole_and_by_source(fleet):
    fleet.poll(east=(500, 1000), west=(0, 10**6))
    fleet.execute("west", "DROP TABLE events")
    fleet.poll(after=600, east=(0, 10))
    site = Site()
    site.registry = SnapshotRegistry(lambda: RUNNING, no_trend)
    for snapshot in fleet.snapshots.values():
        site.registry.publish(snapshot)
    with closing(site.serve()):
        monitors = site.get("/api/v1/monitors?monitor=m").json()["monitors"]
        assert [(each["monitor"], each["source"], each["up"]) for each in monitors] == [
            ("m", "east", True),
            ("m", "west", False),
        ]
        whole, west = site.get("/monitors/m").text, site.get("/" + monitors[1]["page"]).text
        assert "m@east" in whole and "m@west" in whole and "no such table" in whole
        assert "no such table" in west and "east" not in west
        for alert in site.get("/api/v1/alerts").json()["alerts"]:
            assert site.get("/" + alert["page"]).status_code == 200
        (stale,) = site.get("/api/v1/alerts?label=source=west").json()["alerts"]
        assert stale["alertname"] == "RarewatchStale"
        assert site.get("/monitors/m@north").status_code == 404
        assert site.get("/monitors/m/series?link=a").status_code == 404


def test_check_once_and_replay_name_the_source(fleet, cli):
    fleet.poll(east=(500, 1000))
    fleet.execute("west", "DROP TABLE events")
    for command in ("check", "once"):
        result = cli(command, fleet.config)
        assert (
            result.status == 3
            and "m@west: " in result.err
            and "m@east: " not in result.err.rpartition("rarewatch")[2]
        )
    span = ("--since", "2026-01-01", "--until", "2026-01-01T00:05", "--format", "json")
    (total,) = json.loads(cli("replay", fleet.config, "--monitor", "m@east", *span).out)["totals"]
    assert (total["labels"], total["failures"]) == ({"source": "east", "link": "a"}, 500)
    assert "choose from m@east, m@west" in cli("replay", fleet.config, "--monitor", "m", *span).err


def test_the_sources_of_a_monitor_share_its_shard():
    for name in "abcdefgh":
        assert {Shard(0, 3).holds(f"{name}@{source}") for source in range(20)} == {Shard(0, 3).holds(name)}


def test_the_example_runs_on_three_sites(monkeypatch):
    monkeypatch.setenv("NETWORK_PASSWORD", "stand-in")
    monitors = load_settings(ROOT / "config/databases.yaml").monitors
    assert list(monitors) == [f"link_ber@pop-{site}" for site in ("ams", "fra", "lon")]
    assert {monitor.labels for monitor in monitors.values()} == {("source", "link")}
