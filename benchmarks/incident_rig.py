"""The simulated fleet, the receivers and the daemon of the mass incident, and the means to watch them."""

import json
import logging
import signal
import threading
import time
from collections import deque
from contextlib import ExitStack
from datetime import datetime

import httpx
import numpy as np

from benchmarks import probe
from benchmarks.workload import LABELS, THRESHOLD
from rarewatch.config.load import load_settings
from rarewatch.polling.clock import Moment
from rarewatch.polling.startup import open_manager
from tests.servers.daemon import Daemon, write_config
from tests.servers.process import Process, find_program, free_port, is_listening, wait_until
from tests.servers.receivers import Webhook

EVERY, CANARY_EVERY = 10, 1
WINDOWS = ["5m", "1h", "30d", "month"]
DAY = 86400

# Every port is compliant, until `scene` gives half of them failures, and later a great many good trials.
_SCHEMA = """
SELECT setseed(0.5);
CREATE TABLE ports AS SELECT
    n % 2 AS hit, 'region-' || n % 16 AS region, 'router-' || n / 48 AS device, 'eth' || n % 48 AS port,
    1e9 * (0.5 + random()) AS pace, 10 ^ (-12 + 2 * random()) AS rate
FROM generate_series(0, {series} - 1) AS n;
CREATE TABLE scene AS SELECT NULL::float8 AS past, 0::float8 AS failures, 0::float8 AS trials;
CREATE VIEW counters AS SELECT region, device, port,
    (pace * rate * age)::bigint + (hit * pace * failures)::bigint AS failures,
    (pace * age)::bigint + (hit * pace * trials)::bigint AS trials
FROM ports, (SELECT *, coalesce(past, date_part('epoch', now())) - {born} AS age FROM scene OFFSET 0) AS s;
ANALYZE;
"""
BREACH, RECOVER = "UPDATE scene SET failures = 0.1", "UPDATE scene SET trials = 1e9"

_CANARY = {
    "kind": "snapshot",
    "query": "SELECT date_part('epoch', now())::text AS asked_at, 50 AS failures, 100 AS trials",
    "labels": ["asked_at"],
    "every": f"{CANARY_EVERY}s",
    "threshold": 0.001,
    "alerts": [{"when": "breach"}],
}
"""The other monitor. Each poll finds a new breached series, whose label is the time of its query."""


class Receiver(Webhook):
    """A webhook that keeps only the last state of the fleet's alerts, and the times of the canary's pages."""

    def __init__(self):
        super().__init__()
        self.requests = self.payloads = deque(maxlen=0)
        self.states = {"firing": set(), "resolved": set()}
        self.pages = {}
        self.answer = self._note

    def _note(self, request):
        for alert in request.payload["alerts"]:
            if alert["labels"]["monitor"] == "canary":
                self.pages.setdefault(float(alert["labels"]["asked_at"]), time.time())
            else:
                for state, fingerprints in self.states.items():
                    change = fingerprints.add if state == alert["status"] else fingerprints.discard
                    change(alert["fingerprint"])
        return 200

    def wait_for(self, state, count):
        wait_until(lambda: len(self.states[state]) == count, 900, f"{count} {state} alerts")


class Rig(ExitStack):
    """The daemon with a month of history, a webhook, and a second receiver: `alertmanager` or `dead`."""

    def __init__(self, server, folder, series, second, postgres_state, **keys):
        super().__init__()
        self._folder, self._samples, self._closing = folder, [], threading.Event()
        self.database = server.create_database()
        self.database.execute(_SCHEMA.format(series=series, born=int(time.time()) - 40 * DAY))
        self._fleet = {
            "kind": "counter",
            "query": "SELECT * FROM counters",
            "labels": LABELS,
            "every": f"{EVERY}s",
            "stale_after": "10m",
            "windows": WINDOWS,
            "threshold": THRESHOLD,
            "max_series": 2 * series,
            **keys,
        }
        self._top = {"state": server.create_database().url} if postgres_state else {}
        self._second = second
        self.webhook, self.dead_webhook = Receiver(), Receiver()

    def start(self):
        self._poll_the_past()
        self.callback(self.webhook.start().stop)
        self.callback(self.dead_webhook.stop)
        self.dead_webhook.port = free_port()
        second = {"webhook": self.dead_webhook.url} if self._second == "dead" else self._start_alertmanager()
        config = self._config(
            {"fleet": self._fleet, "canary": _CANARY}, notify=[{"webhook": self.webhook.url}, second]
        )
        self.daemon = Daemon(["run", config], self._folder / "log")
        self._start_daemon()
        self.callback(self.daemon.stop)
        threading.Thread(target=self._sample_cpu, daemon=True).start()
        self.callback(self._closing.set)
        self.find_schedule()

    def kill_and_restart(self):
        self.daemon.stop(signal.SIGKILL)
        self._start_daemon()

    def next_poll(self):
        """When the fleet's next poll begins that is at least half a second away."""
        return self._polled_at + EVERY * ((time.time() + 0.5 - self._polled_at) // EVERY + 1)

    def cpu_between(self, start, end):
        """The daemon's CPU seconds between two times of day. It waits for the later."""
        time.sleep(max(end + 0.1 - time.time(), 0))
        first, last = np.interp([start, end], *zip(*self._samples, strict=True))
        return last - first

    def cpu_of_poll(self, start):
        """The CPU seconds of a poll's half of the interval, less those of the idle half."""
        start, half = start - 0.2, EVERY / 2
        return self.cpu_between(start, start + half) - self.cpu_between(start + half, start + EVERY)

    def peak_megabytes(self):
        return probe.peak_megabytes(self.daemon.child.pid)

    def scrape(self):
        return probe.scrape(int(self.daemon.url.rpartition(":")[2]))[1]

    def firing(self):
        return self.daemon.get("/api/v1/alerts", monitor="fleet", state="firing", limit=1).json()["total"]

    def alertmanager_count(self, name):
        """The sum of one of Alertmanager's own metrics."""
        lines = httpx.get(f"{self._alertmanager}/metrics", trust_env=False, timeout=120).text.splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(name))

    def _config(self, monitors, **top):
        path, url = self._folder / "rarewatch.yaml", self.database.url
        return write_config(path, url, monitors, name=None, source={"timeout": "30s"}, **self._top, **top)

    def _poll_the_past(self):
        """Fill every window under a simulated clock, so that `unproven` can fire too."""
        past = [time.time() - ago for ago in (31 * DAY, 16 * DAY, *range(3700, 0, -250))]
        now = past[0]
        logging.disable(logging.WARNING)
        settings = load_settings(self._config({"fleet": self._fleet}))
        manager = open_manager(settings, lambda *_: None, lambda: Moment(now, now))
        for now in past:
            self.database.execute(f"UPDATE scene SET past = {now}")
            manager.pollers["fleet"].poll()
        manager.close()
        self.database.execute("UPDATE scene SET past = NULL")

    def _start_daemon(self):
        self.daemon.start()
        self.start_cpu = probe.cpu_seconds(self.daemon.child.pid)

    def _start_alertmanager(self):
        """A real one, which notifies nobody."""
        config, port = self._folder / "alertmanager.yml", free_port()
        route = {"receiver": "nobody", "group_wait": "1h"}
        config.write_text(json.dumps({"route": route, "receivers": [{"name": "nobody"}]}))
        command = [
            find_program("prometheus-alertmanager", "alertmanager", package="prometheus-alertmanager"),
            f"--config.file={config}",
            f"--storage.path={self._folder / 'alertmanager'}",
            f"--web.listen-address=127.0.0.1:{port}",
            "--cluster.listen-address=",
        ]
        self.callback(
            Process(command, self._folder / "alertmanager.log").start(lambda: is_listening(port)).stop
        )
        self._alertmanager = f"http://127.0.0.1:{port}"
        return {"alertmanager": self._alertmanager}

    def find_schedule(self):
        """Note when a poll on the fleet's schedule began. The first poll is not on it."""

        def fleet():
            return self.daemon.get("/api/v1/monitors", monitor="fleet").json()["monitors"][0]

        first = fleet()["last_poll"]
        wait_until(lambda: fleet()["last_poll"] != first, 120, "a second poll")
        last = fleet()
        self._polled_at = (
            datetime.fromisoformat(last["last_poll"]).timestamp() - last["poll_duration_seconds"]
        )

    def _sample_cpu(self):
        while not self._closing.wait(0.02):
            try:
                self._samples.append((time.time(), probe.cpu_seconds(self.daemon.child.pid)))
            except OSError:
                continue  # The daemon is being restarted.
