"""Simulated sites, each with a PostgreSQL database of counters and events that follow the clock."""

import time

import yaml

_SCHEMA = """
CREATE VIEW links AS SELECT 'link-' || n AS link, (n = 0)::int * 100 AS pace
FROM generate_series(0, {last}) AS n;
CREATE VIEW counters AS SELECT link, pace * age AS failures, 1000 * age AS trials
FROM links, (SELECT floor(date_part('epoch', now()))::bigint - {born} AS age) AS clock;
"""
_EVENTS = (
    "SELECT link, sum(pace) AS failures, 1000 * count(*) AS trials"
    " FROM links, generate_series(greatest(:start_epoch, {born}), :end_epoch - 1) GROUP BY link"
)


class Sites:
    """Each link has 1,000 trials a second. At every site, a tenth of those of `link-0` fail."""

    def __init__(self, folder, links=2):
        self.folder, self.links, self.born, self.urls = folder, links, int(time.time()) - 10, {}

    def add(self, name, database, proxy=None):
        database.execute(_SCHEMA.format(last=self.links - 1, born=self.born))
        self.urls[name] = database.url_at(proxy.port) if proxy else database.url

    def config(self, every, timeout="10s", **keys):
        common = {
            "source": "*",
            "labels": ["link"],
            "every": f"{every}s",
            "windows": ["1h"],
            "threshold": 0.001,
        }
        events = {"kind": "events", "query": _EVENTS.format(born=self.born), "lag": "0s", "backfill": "10m"}
        monitors = {"totals": {"kind": "counter", "query": "SELECT * FROM counters"}, "calls": events}
        document = {
            "sources": {name: {"url": url, "timeout": timeout} for name, url in self.urls.items()},
            "monitors": {name: common | own | keys for name, own in monitors.items()},
        }
        (self.folder / "rarewatch.yaml").write_text(yaml.safe_dump(document))
        return self.folder / "rarewatch.yaml"

    def breached(self, daemon):
        """When each breach fired, by monitor and source."""
        alerts = daemon.get("/api/v1/alerts", alertname="RarewatchBreach", limit=1000).json()["alerts"]
        return {(alert["labels"]["monitor"], alert["labels"]["source"]): alert["started"] for alert in alerts}

    def stale(self, daemon):
        alerts = daemon.get("/api/v1/alerts", alertname="RarewatchStale").json()["alerts"]
        return {alert["labels"]["source"] for alert in alerts}

    def events_are_exact(self, daemon):
        """Whether each site has counted every second up to its last slice. One scrape gives both figures."""
        samples = daemon.samples(None, monitor="calls")
        ends = {
            s.labels["source"]: s.value for s in samples if s.name == "rarewatch_last_data_timestamp_seconds"
        }
        trials = [s for s in samples if s.name == "rarewatch_trials"]
        return len(trials) == self.links * len(self.urls) and all(
            s.value == 1000 * (ends[s.labels["source"]] - self.born) for s in trials
        )
