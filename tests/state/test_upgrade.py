"""The first release runs as a real process, and then this code takes over its state."""

import json
import os
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from rarewatch.state.migrations import FORMAT
from tests.builders import DAY
from tests.servers.daemon import write_config
from tests.servers.process import wait_until
from tests.servers.receivers import Webhook
from tests.state.inspection import contents, wait_for_locks_to_go

FIRST_RELEASE = "2af9972a81b69bb4e5edec0636908e87f9455ed9"
ROOT = Path(__file__).parents[2]
RATE = 10**6
"""Trials a second of each link."""
BAD = 10**4
"""Failures a second of the link `bad`, which is ten times the threshold."""

COMMON = {"labels": ["link"], "every": "1s", "stale_after": "2m", "threshold": 0.001}
COUNTER = {**COMMON, "kind": "counter", "windows": ["1h", "day", "all"]}
EVENTS = {
    **COMMON,
    "kind": "events",
    "windows": ["1h", "day", "all"],
    "lag": "2s",
    "backfill": "3d",
    "query": "SELECT link, sum(failures) AS failures, sum(trials) AS trials FROM events"
    " WHERE at >= :start_epoch AND at < :end_epoch GROUP BY link",
}
MONITORS = {
    "plain": {
        **COUNTER,
        "query": "SELECT link, failures, trials, 'first boot' AS epoch FROM counters",
        "alerts": [{"when": "breach"}, {"when": "surge"}, {"when": "stale"}],
    },
    "timed": {**COUNTER, "query": "SELECT link, failures, trials, time FROM counters"},
    "rated": {**COUNTER, "query": f"SELECT link, failures, {RATE} AS trial_rate, time FROM counters"},
    "clocked": {**COUNTER, "query": f"SELECT link, 0 AS failures, {RATE} AS trial_rate FROM counters"},
    "events": EVENTS,
    # The short window makes the blocks that are read again short too.
    "recounted": {
        **EVENTS,
        "windows": ["1m", "1h", "day", "all"],
        "alerts": [{"when": "breach", "window": "all"}],
    },
    "snapshot": {**COMMON, "kind": "snapshot", "query": "SELECT * FROM snapshots"},
}


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Popen arguments under which `python -m rarewatch` is the first release."""
    git = ["git", "-c", f"safe.directory={ROOT}", "-C", ROOT]
    if (
        not (ROOT / ".git").exists()
        or subprocess.run([*git, "cat-file", "-e", FIRST_RELEASE]).returncode == 1
    ):
        pytest.skip("this checkout lacks the git history of the first release")
    folder = tmp_path_factory.mktemp("released")
    subprocess.run([*git, "archive", "-o", folder / "source.tar", FIRST_RELEASE, "rarewatch"], check=True)
    subprocess.run(["tar", "-xf", "source.tar"], cwd=folder, check=True)
    return {"cwd": folder, "env": {**os.environ, "PYTHONPATH": str(folder)}}


def run(released, *arguments):
    command = [sys.executable, "-m", "rarewatch", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, **released)


class Source:
    """The tables that the monitors read, and the counts that each window should have of them."""

    def __init__(self, database):
        self.database = database
        self.began = self.read_at = int(time.time()) - 1
        self.first_read_at = {}
        self.events = []
        self.late_trials = 0
        database.execute("CREATE TABLE counters (link PRIMARY KEY, failures, trials, time)")
        database.execute("CREATE TABLE snapshots (link PRIMARY KEY, failures, trials)")
        database.execute("CREATE TABLE events (at, link, failures, trials)")
        self.add_link("good")
        self.add_link("bad")
        self.set_snapshot("bad", BAD)
        self.set_snapshot("mended", BAD)
        for age in (2 * DAY, DAY, 600, 30):
            self.add_events(self.began - age)

    def add_link(self, link):
        """Its counters are old, so that a lost baseline or a false restart would show."""
        self.first_read_at[link] = self.read_at
        self.database.execute(f"INSERT INTO counters VALUES ('{link}', {10**9}, {10**15}, {self.read_at})")
        self.set_snapshot(link, 0)

    def set_snapshot(self, link, failures):
        self.database.execute(f"REPLACE INTO snapshots VALUES ('{link}', {failures}, {RATE})")

    def add_events(self, at):
        for link in self.first_read_at:
            self.events.append((at, link, BAD * (link == "bad"), RATE))
            self.database.execute(f"INSERT INTO events VALUES {self.events[-1]}")

    def advance(self):
        """Bring the counters up to the present, and add an event for each link."""
        wait_until(lambda: int(time.time()) > self.read_at)
        seconds = int(time.time()) - self.read_at
        self.read_at += seconds
        self.database.execute(
            f"UPDATE counters SET failures = failures + {BAD * seconds} * (link = 'bad'),"
            f" trials = trials + {RATE * seconds}, time = {self.read_at}"
        )
        self.add_events(self.read_at + 1)

    def add_late_row(self):
        """Add a trial beside the last events. Of the two monitors, only `recounted` finds it in time."""
        self.late_trials = 1
        self.database.execute(f"INSERT INTO events VALUES ({self.events[-1][0]}, 'good', 0, 1)")

    def counts(self):
        truth = {}
        for link, first in self.first_read_at.items():
            seconds = self.read_at - first
            for window in ("1h", "day", "all"):
                for monitor in ("plain", "timed", "rated"):
                    truth[monitor, window, link] = BAD * seconds * (link == "bad"), RATE * seconds
                since = 0 if window == "all" else self.began - 3600
                rows = [row[2:] for row in self.events if row[1] == link and row[0] > since]
                failures, trials = truth["events", window, link] = tuple(map(sum, zip(*rows, strict=True)))
                truth["recounted", window, link] = failures, trials + self.late_trials * (link == "good")
        for link, *pair in self.database.execute("SELECT * FROM snapshots"):
            truth["snapshot", "snapshot", link] = tuple(pair)
        return truth


def assert_exact_counts(running, source):
    def counts():
        return {
            (each["monitor"], each["window"], each["labels"]["link"]): (each["failures"], each["trials"])
            for each in running.get("/api/v1/series", limit=1000).json()["series"]
            if each["monitor"] != "clocked" and each["window"] != "1m"
        }

    truth, deadline = source.counts(), time.monotonic() + 30
    while counts() != truth and time.monotonic() < deadline:
        time.sleep(0.2)
    assert counts() == truth


def clocked_trials(running):
    """The time of the last poll of the `trial_rate` without `time`, and a link's trials up to then."""
    values = {
        sample.name: sample.value
        for family in text_string_to_metric_families(running.get("/metrics").text)
        for sample in family.samples
        if sample.labels.items() <= {"monitor": "clocked", "window": "all", "link": "good"}.items()
    }
    return values["rarewatch_last_success_timestamp_seconds"], values["rarewatch_trials"]


def active_alerts(running):
    alerts = running.get("/api/v1/alerts", limit=1000).json()["alerts"]
    return sorted((sorted(alert["labels"].items()), alert["state"], alert["started"]) for alert in alerts)


def last_notices(webhook):
    """The status and the start of each alert, by the last word that the receiver accepted."""
    return {
        frozenset(alert["labels"].items()): (alert["status"], alert["startsAt"]) for alert in webhook.alerts()
    }


@pytest.fixture
def late_webhook():
    """A receiver that refuses everything until its `answer` is changed."""
    server = Webhook().start()
    server.answer = lambda request: 503
    yield server
    server.stop()


def test_an_upgrade_keeps_every_count_alert_and_period(
    location, released, sqlite, daemon, webhook, late_webhook, cli, tmp_path
):
    source = Source(sqlite)
    # Choose a time zone in which it is about noon, so that no day ends during the test.
    zone = {"timezone": f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"}
    monitors = {name: each if name == "snapshot" else each | zone for name, each in MONITORS.items()}
    top = {"name": None, "state": location, "notify": [{"webhook": w.url} for w in (webhook, late_webhook)]}
    config = write_config(tmp_path / "rarewatch.yaml", sqlite.url, monitors, **top)
    report = ("report", config, "--format", "json")

    old = daemon("run", config, **released)
    assert_exact_counts(old, source)
    source.set_snapshot("mended", 0)
    source.advance()
    assert_exact_counts(old, source)
    wait_until(lambda: min(backlog.value for backlog in old.samples("rarewatch_delivery_backlog")) == 0)
    alerts, (polled_at, trials) = active_alerts(old), clocked_trials(old)
    assert old.stop() == 0
    wait_for_locks_to_go(location)
    told, notices = list(webhook.alerts()), last_notices(webhook)
    assert {dict(labels)["monitor"] for labels, *_ in alerts} == MONITORS.keys() - {"clocked"}
    assert {status for status, _ in notices.values()} == {"firing", "resolved"}

    periods = json.loads(run(released, *report).stdout)["periods"]
    assert [each["failures"] for each in periods if each["trials"]] == [BAD, 0] * 4
    added = {"excluded_failures": 0, "excluded_trials": 0, "excluded_seconds": 0.0, "maintenance": []}
    added["doubtful_failures"] = 0
    periods = [each | added for each in periods]
    assert json.loads(cli(*report).out)["periods"] == periods
    assert contents(location)["rarewatch_format"] == {(1,)}

    # Only this key is new. With the default, the first recount would take five minutes to come.
    monitors["recounted"] |= {"recount": "10s"}
    write_config(config, sqlite.url, monitors, **top)
    source.advance()
    late_webhook.answer = lambda request: 200
    new = daemon("run", config)
    assert contents(location)["rarewatch_format"] == {(FORMAT,)}
    assert_exact_counts(new, source)
    later, more_trials = clocked_trials(new)
    assert more_trials - trials == pytest.approx(RATE * (later - polled_at), abs=RATE / 10)

    source.add_link("added")
    for monitor in ("plain", "timed", "rated"):
        new.wait_for_polls(monitor=monitor)
    source.advance()
    assert_exact_counts(new, source)
    # A late row shows when the recounts have passed all the other rows.
    source.add_late_row()
    assert_exact_counts(new, source)

    assert active_alerts(new) == alerts
    assert webhook.alerts() == told
    assert last_notices(late_webhook) == notices
    assert len(late_webhook.alerts()) == len(notices)
    assert json.loads(cli(*report).out)["periods"] == periods
    assert "increase skipped" not in new.output()
    assert "Traceback" not in new.output()

    assert new.stop() == 0
    wait_for_locks_to_go(location)
    before = contents(location)
    write_config(config, sqlite.url, MONITORS, **top)
    for command in (("run", config, "--listen", "127.0.0.1:0"), report):
        refused = run(released, *command)
        assert refused.returncode == 3
        assert f"has format {FORMAT}, from a newer rarewatch; this one reads format 1" in refused.stderr
    assert contents(location) == before
