"""The real poller, source and state, driven by hand under a fake clock."""

from rarewatch.config.load import load_settings
from rarewatch.monitoring.alerts.messages import active_alerts
from rarewatch.polling.clock import Moment
from rarewatch.polling.startup import open_manager
from rarewatch.report.entries import entries
from rarewatch.shard import Shard
from rarewatch.state.backend import open_backend
from rarewatch.state.periods import read_periods
from tests.builders import START
from tests.servers.daemon import write_config


class Rig:
    """Watches one monitor, `m`, with the label `link`. Its keys are given as in a config file."""

    def __init__(self, database, folder, now=START, **keys):
        self.database, self.folder, self.now = database, folder, now
        self.keys = {"labels": ["link"], "windows": ["1h", "all"], "threshold": 0.001, **keys}
        self.url, self.source = database.url, {}
        self.alerts, self.manager = [], None

    def restart(self, **changes):
        self.close()
        self.keys |= changes
        path = write_config(self.folder / "rarewatch.yaml", self.url, self.keys, source=self.source)
        self.settings = load_settings(path)
        self.manager = open_manager(
            self.settings, lambda _, alerts: self.alerts.extend(alerts), lambda: Moment(self.now, self.now)
        )

    def close(self):
        if self.manager:
            self.manager.close()

    def poll(self, after=30):
        self.now += after
        if not self.manager:
            self.restart()
        self.manager.pollers["m"].poll()
        return self.snapshot

    def poll_for(self, seconds, every=30):
        for _ in range(seconds // every):
            self.poll(every)
        return self.snapshot

    @property
    def snapshot(self):
        return self.manager.pollers["m"].tracker.snapshot

    @property
    def skipped(self):
        return dict(self.snapshot.health.increases_skipped)

    def counts(self, window="all"):
        columns = self.snapshot.window(window)
        pairs = zip(columns.failures.tolist(), columns.trials.tolist(), strict=True)
        return {key[0]: pair for key, pair in zip(self.snapshot.keys, pairs, strict=True)}

    def story(self, when, **labels):
        """The transitions of one kind of alert: `firing`, or the reason for an end."""
        wanted = {"alertname": f"Rarewatch{when.capitalize()}", **labels}.items()
        return [alert.reason or alert.state for alert in self.alerts if wanted <= alert.labels.items()]

    def summary(self, when):
        name = f"Rarewatch{when.capitalize()}"
        return next(
            a.annotations["summary"] for a in active_alerts(self.snapshot) if a.labels["alertname"] == name
        )

    def report(self):
        return list(entries(read_periods(open_backend(self.settings.state, Shard()))))


class CounterRig(Rig):
    """A table that holds one reading for each link."""

    def __init__(self, database, folder, columns=("failures", "trials"), **keys):
        super().__init__(database, folder, **{"kind": "counter", "query": "SELECT * FROM counters", **keys})
        self.columns = ("link", *columns)
        database.execute(f"CREATE TABLE counters ({', '.join(self.columns)})")

    def read(self, rows, after=30):
        """Poll a table with these rows. A tuple alone is the reading of the link `a`."""
        rows = rows if isinstance(rows, dict) else {"a": rows}
        self.database.execute("DELETE FROM counters")
        values = [dict(zip(self.columns, (link, *row), strict=True)) for link, row in rows.items()]
        self.database.execute(f"INSERT INTO counters VALUES (:{', :'.join(self.columns)})", values)
        return self.poll(after)

    def read_all(self, *readings):
        for reading in readings:
            snapshot = self.read(reading)
        return snapshot


class ReadingsRig(Rig):
    """A table that a collector appends readings to. By default it is read in slices, without any `lag`."""

    SLICES = "SELECT * FROM readings WHERE time >= :start_epoch AND time < :end_epoch"

    def __init__(self, database, folder, columns=("failures", "trials"), **keys):
        defaults = {"kind": "counter"} | ({} if "query" in keys else {"query": self.SLICES, "lag": "0s"})
        super().__init__(database, folder, **defaults | keys)
        self.columns = ("time", "link", *self.keys.get("sum_over", ()), *columns)
        database.execute(f"CREATE TABLE IF NOT EXISTS readings ({', '.join(self.columns)})")
        database.execute("CREATE INDEX IF NOT EXISTS readings_time ON readings (time)")

    def insert(self, *rows):
        if values := [dict(zip(self.columns, row, strict=True)) for row in rows]:
            self.database.execute(f"INSERT INTO readings VALUES (:{', :'.join(self.columns)})", values)

    def collect(self, seconds, rows_at, every=30):
        """Poll for this long, while `rows_at(time)` gives the rows to write just before each poll."""
        for _ in range(seconds // every):
            self.insert(*rows_at(self.now + every - 1))
            self.poll(every)
        return self.snapshot


class EventsRig(Rig):
    """A table of counts with a time in Unix seconds."""

    QUERY = (
        "SELECT link, SUM(failures) AS failures, SUM(trials) AS trials FROM events"
        " WHERE at >= :start_epoch AND at < :end_epoch GROUP BY link"
    )

    def __init__(self, database, folder, **keys):
        super().__init__(database, folder, **{"kind": "events", "query": self.QUERY, **keys})
        database.execute("CREATE TABLE events (at INTEGER, link TEXT, failures INTEGER, trials INTEGER)")
        database.execute("CREATE INDEX events_at ON events (at)")

    def insert(self, *rows):
        values = [dict(zip(("at", "link", "failures", "trials"), row, strict=True)) for row in rows]
        if values:
            self.database.execute("INSERT INTO events VALUES (:at, :link, :failures, :trials)", values)
