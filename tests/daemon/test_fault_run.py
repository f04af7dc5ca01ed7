"""Kills, database restarts and receiver outages at random, under traffic with dirty readings and late rows.

RAREWATCH_FAULT_KILLS sets the length of the run; `make fault-run` does 1,000.
"""

import itertools
import os
import random
import signal
import time
from collections import Counter

import pytest

from tests.daemon.fault_run.kills import STAGES, DoomedDaemon
from tests.daemon.fault_run.traffic import LINKS, NEVER_BAD, SCHEMA, Traffic
from tests.servers.daemon import Daemon, write_config
from tests.servers.postgres import PostgresServer
from tests.servers.process import wait_until

KILLS = int(os.environ.get("RAREWATCH_FAULT_KILLS", "10"))
RECOUNT = 20

COMMON = {
    "labels": ["link"],
    "every": "1s",
    # A block that is read again spans at most 2% of a window, so with `2m` there is a recount every 2 s.
    "windows": ["4s", "2m", "1d", "all"],
    "threshold": 0.05,
    "alerts": [{"when": "breach", "window": "4s"}, {"when": "stale"}, {"when": "missing"}],
}
MONITORS = {
    "counter": {**COMMON, "kind": "counter", "query": "SELECT link, failures, trials, epoch FROM counters"},
    "timed": {**COMMON, "kind": "counter", "query": "SELECT * FROM counters"},
    "events": {
        **COMMON,
        "kind": "events",
        "lag": "3s",
        "backfill": "1m",
        "recount": f"{RECOUNT}s",
        "query": "SELECT link, sum(failures) AS failures, sum(trials) AS trials FROM events"
        " WHERE at >= :start AND at < :end GROUP BY link",
    },
}


@pytest.mark.timeout(240 + 10 * KILLS)
@pytest.mark.parametrize("state", ["sqlite", "postgres"])
def test_no_count_and_no_alert_is_lost(state, tmp_path, alertmanager, webhook):
    with PostgresServer() as server:
        database = server.create_database()
        database.execute(SCHEMA)
        config = write_config(
            tmp_path / "rarewatch.yaml",
            database.url,
            MONITORS,
            name=None,
            state=database.url if state == "postgres" else "rarewatch.db",
            notify=[{"alertmanager": alertmanager.url}, {"webhook": webhook.url}],
        )
        traffic = Traffic(database.url)
        traffic.start()
        watcher = Daemon(["run", config], tmp_path / "daemon.log").start()
        try:
            # The counters are old, so they must have their baselines before anything is counted.
            for monitor in ("counter", "timed"):
                watcher.wait_for("rarewatch_series", len(LINKS), monitor=monitor)
            traffic.flowing = traffic.collector.dirty = True
            watcher.stop(signal.SIGKILL)
            servers = {"database": server, "alertmanager": alertmanager, "webhook": webhook}
            faults = wreak_havoc(config, watcher.log, servers)
            watcher.start()

            traffic.collector.dirty, traffic.bad_links_change = False, False
            traffic.bad = set(LINKS[:2])
            expected = {("RarewatchBreach", monitor, link) for monitor in MONITORS for link in LINKS[:2]}
            wait_until(lambda: firing(webhook.alerts()) == expected == names(alertmanager.alerts()), 120)

            # Let every row be read again before comparing, since a recount could also add too much.
            traffic.flowing = False
            time.sleep(RECOUNT + 5)
            for monitor in MONITORS:
                watcher.wait_for_polls(monitor=monitor)
            truth = true_counts(database, traffic.collector)
            assert counts(watcher) == truth
        finally:
            traffic.stopped = True
            watcher.stop()
    assert {link for *_, link in names(webhook.alerts())}.isdisjoint(NEVER_BAD)
    assert "increase skipped" in watcher.output()
    assert "Traceback" not in watcher.output()
    trials = sum(truth["events", "all", link][1] for link in LINKS)
    print(f"\n{state}: {trials:,} trials, {len(webhook.alerts())} notifications, {dict(faults)}")
    print(f"dirty readings: {dict(traffic.collector.faults)}\nlate rows: {dict(traffic.late_rows)}")


def wreak_havoc(config, log, servers):
    """Kill one daemon after another, until there have been `KILLS` and one has landed in every stage."""
    chance, faults, down = random.Random(2), Counter(), None
    for kill, stage in enumerate(itertools.cycle([*STAGES, None])):
        if kill >= KILLS and all(faults[f"kills in {each}"] for each in STAGES):
            break
        lifetime = 0.0 if stage == "start-up" else chance.uniform(0, 3)
        doomed = DoomedDaemon(config, log, stage, lifetime, chance)
        # Each server in turn goes down for two kills; the daemon dies before, during and after its outage.
        pause = chance.uniform(0, lifetime)
        time.sleep(pause)
        if kill % 2 == 0:
            if down:
                servers[down].start()
            if down := [*servers, None][kill // 2 % 4]:
                servers[down].stop(*[signal.SIGQUIT] * (down == "database" and chance.random() < 0.5))
                faults[f"{down} outages"] += 1
        landed = doomed.kill(patience=lifetime - pause + (2.5 if stage else 0.0))
        faults[f"kills in {stage}" if landed else "kills at a random time"] += 1
    if down:
        servers[down].start()
    return faults


def firing(alerts):
    """By the last word that a receiver had on each alert."""
    last = {tuple(sorted(alert["labels"].items())): alert for alert in alerts}
    return names(alert for alert in last.values() if alert["status"] == "firing")


def names(alerts):
    return {tuple(alert["labels"].get(name) for name in ("alertname", "monitor", "link")) for alert in alerts}


def true_counts(database, collector):
    """What each window should hold once the traffic has stopped. By then `4s` is empty."""
    sums = database.execute("SELECT link, sum(failures), sum(trials) FROM events GROUP BY link")
    events = {link: (failures, trials) for link, failures, trials in sums}
    counters = {name: link.counted for name, link in collector.links.items()}
    return {
        (monitor, window, link): (0, 0) if window == "4s" else pair
        for monitor in MONITORS
        for window in ("4s", "1d", "all")
        for link, pair in (events if monitor == "events" else counters).items()
    }


def counts(watcher):
    return {
        (series["monitor"], series["window"], series["labels"]["link"]): (
            series["failures"],
            series["trials"],
        )
        for series in watcher.get("/api/v1/series").json()["series"]
        if series["window"] != "2m"
    }
