"""Kills, database restarts and receiver outages at random, with traffic running all the while.

RAREWATCH_FAULT_KILLS sets the length of the run; `make fault-run` does 200.
"""

import os
import random
import signal
import threading
import time
from collections import Counter
from contextlib import suppress

import psycopg
import pytest

from tests.servers.daemon import Daemon, write_config
from tests.servers.postgres import PostgresServer
from tests.servers.process import wait_until

KILLS = int(os.environ.get("RAREWATCH_FAULT_KILLS", "8"))
LINKS = [f"link-{number}" for number in range(6)]
BREACH = {"alertname": "RarewatchBreach"}

SCHEMA = """
CREATE TABLE events (at timestamptz DEFAULT clock_timestamp(), link text, failures int, trials int);
CREATE INDEX ON events (at);
CREATE TABLE counters (link text PRIMARY KEY, failures bigint DEFAULT 0, trials bigint DEFAULT 0);
"""
COUNT = """
WITH event AS (INSERT INTO events (link, failures, trials) VALUES (%(link)s, %(failures)s, %(trials)s))
UPDATE counters SET failures = failures + %(failures)s, trials = trials + %(trials)s WHERE link = %(link)s
"""
COMMON = {
    "labels": ["link"],
    "every": "1s",
    "windows": ["4s", "1d", "all"],
    "threshold": 0.05,
    "alerts": [{"when": "breach", "window": "4s"}, {"when": "stale"}],
}
MONITORS = {
    "counter": {**COMMON, "kind": "counter", "query": "SELECT * FROM counters"},
    "events": {
        **COMMON,
        "kind": "events",
        "lag": "3s",
        "backfill": "1m",
        "query": "SELECT link, sum(failures) AS failures, sum(trials) AS trials FROM events"
        " WHERE at >= :start AND at < :end GROUP BY link",
    },
}


class Traffic(threading.Thread):
    """Links turn bad and good at random, until `bad` is frozen."""

    def __init__(self, url):
        super().__init__(daemon=True)
        self.url, self.bad, self.frozen, self.stopped = url, set(), False, False

    def run(self):
        chance = random.Random(1)
        while not self.stopped:
            with suppress(psycopg.OperationalError), psycopg.connect(self.url, autocommit=True) as connection:
                while not self.stopped:
                    if not self.frozen and chance.random() < 0.1:
                        self.bad = self.bad ^ {chance.choice(LINKS)}
                    for link in LINKS:
                        failures = chance.randint(20, 40) if link in self.bad else chance.randint(0, 1)
                        connection.execute(COUNT, {"link": link, "failures": failures, "trials": 100})
                    time.sleep(0.1)
            time.sleep(0.1)


def firing(alerts):
    """By the last word that a receiver had on each alert."""
    last = {tuple(sorted(alert["labels"].items())): alert for alert in alerts}
    return names(alert for alert in last.values() if alert["status"] == "firing")


def names(alerts):
    return {tuple(alert["labels"].get(name) for name in ("alertname", "monitor", "link")) for alert in alerts}


@pytest.mark.timeout(180 + 20 * KILLS)
@pytest.mark.parametrize("state", ["sqlite", "postgres"])
def test_no_count_and_no_alert_is_lost(state, tmp_path, alertmanager, webhook):
    with PostgresServer() as server:
        database = server.create_database()
        database.execute(SCHEMA)
        database.execute("INSERT INTO counters (link) VALUES (:link)", [{"link": link} for link in LINKS])
        config = write_config(
            tmp_path / "rarewatch.yaml",
            database.url,
            MONITORS,
            name=None,
            state=database.url if state == "postgres" else "rarewatch.db",
            notify=[{"alertmanager": alertmanager.url}, {"webhook": webhook.url}],
        )
        watcher, traffic = Daemon(["run", config], tmp_path / "daemon.log").start(), Traffic(database.url)
        try:
            traffic.start()
            faults = wreak_havoc(
                watcher, {"database": server, "alertmanager": alertmanager, "webhook": webhook}
            )

            traffic.frozen, traffic.bad = True, set(LINKS[:2])
            expected = {("RarewatchBreach", monitor, link) for monitor in MONITORS for link in LINKS[:2]}
            wait_until(lambda: firing(webhook.alerts()) == expected == names(alertmanager.alerts()), 120)
            traffic.stopped = True
            traffic.join()

            sums = database.execute("SELECT link, sum(failures), sum(trials) FROM events GROUP BY link")
            truth = {(m, w, link): (k, n) for m in MONITORS for w in ("1d", "all") for link, k, n in sums}
            watcher.wait_for_polls(6, monitor="events")
            assert counts(watcher) == truth
        finally:
            traffic.stopped = True
            watcher.stop()
    assert "Traceback" not in watcher.output()
    trials = sum(trials for *_, trials in sums)
    print(f"\n{state}: {dict(faults)}, {trials:,} trials, {len(webhook.alerts())} notifications")


def wreak_havoc(watcher, servers):
    chance, faults, down = random.Random(2), Counter(), set()
    for kill in range(KILLS):
        # Each server in turn goes down for two kills; the daemon dies before, during and after its outage.
        if kill % 2 == 0:
            for name in down:
                servers[name].start()
            down = set(list(servers)[kill // 2 % 4 :][:1])
        time.sleep(chance.uniform(0, 1))
        if kill % 2 == 0:
            for name in down:
                servers[name].stop(*[signal.SIGQUIT] * (name == "database" and chance.random() < 0.5))
                faults[f"{name} outages"] += 1
        time.sleep(chance.uniform(0, 1.5))
        watcher.stop(signal.SIGKILL)
        faults["kills"] += 1
        watcher.start(ready=False)
    for name in down:
        servers[name].start()
    return faults


def counts(watcher):
    return {
        (series["monitor"], series["window"], series["labels"]["link"]): (
            series["failures"],
            series["trials"],
        )
        for series in watcher.get("/api/v1/series").json()["series"]
        if series["window"] != "4s"
    }
