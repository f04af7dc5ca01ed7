"""Monitors and readings for tests, and a bench that drives the real monitoring code with a fake clock."""

import numpy as np

from rarewatch.config.schema.parsers import parse_duration
from rarewatch.monitoring.readings import Readings, Rejection, RejectReason
from rarewatch.monitoring.series.counts import as_counts
from rarewatch.monitoring.storage.archive import MemoryArchive
from rarewatch.monitoring.tracker import Tracker
from rarewatch.settings import Monitor, Rule, Window

START = 1_767_225_600  # 2026-01-01T00:00:00Z, a Thursday
HOUR, DAY = 3600, 86400


def make_window(name):
    if name[0].isdigit():
        return Window(name, parse_duration(name), "explicit")
    return Window(name, None, "explicit" if name == "snapshot" else "anytime")


def make_rule(when, window=None, **settings):
    severity = "critical" if when in ("breach", "surge") else "warning"
    return Rule(when, window, **{"labels": {"severity": severity}, **settings})


def make_monitor(**overrides):
    """A counter monitor with the label `link` and default alerts. `windows` may be given by name."""
    kind, every = overrides.get("kind", "counter"), overrides.get("every", 30.0)
    names = overrides.pop("windows", ["snapshot" if kind == "snapshot" else "1h"])
    windows = tuple(make_window(name) if isinstance(name, str) else name for name in names)
    rules = [make_rule("breach", window.name) for window in windows]
    rules += [make_rule("unproven", w.name) for w in windows if w.length or w.name == "snapshot"]
    defaults = {
        "name": "links",
        "source": "db",
        "kind": kind,
        "query": "SELECT link, failures, trials FROM counts",
        "labels": ("link",),
        "windows": windows,
        "threshold": 0.001,
        "rules": (*rules, make_rule("stale")),
        "every": every,
        "stale_after": 3 * every,
        "forget_after": max(window.length or 35 * DAY for window in windows),
        "lag": 0.0,
        "recount": 0.0,
    }
    return Monitor(**{**defaults, **overrides})


def _key(key):
    return key if isinstance(key, tuple) else (key,)


def readings(rows, rejected=(), second="trials", **columns):
    """From {key: (failures, trials)}. Other columns are lists in the same order, or one value for all."""
    values = [value for _, value in rows.values()]
    fields = {second: np.array(values, dtype=float) if second == "trial_rate" else as_counts(values)}
    for name, column in columns.items():
        fields[name] = np.broadcast_to(np.array(column, dtype=int if name == "epoch" else float), len(rows))
    return Readings(
        keys=[_key(key) for key in rows],
        failures=as_counts([failures for failures, _ in rows.values()]),
        rejected=[Rejection(_key(key), RejectReason.NULL, f"{key}: failures is NULL") for key in rejected],
        **fields,
    )


class Bench:
    def __init__(self, monitor, now=None, archive=None):
        self.monitor = monitor
        self.archive = archive or MemoryArchive()
        self.alerts = []
        """Every transition so far."""
        self.tracker = None if now is None else Tracker(monitor, self.archive, now)

    def poll(self, now, rows):
        """`rows` is Readings or a dict for `readings`; for events, also a function of (start, end).

        Events given plainly all fall in the poll's last slice.
        """
        tracker = self._tracker(now)
        for piece in tracker.slices(now):
            if callable(rows):
                found = rows(piece.start, piece.end)
            else:
                found = {} if piece and not piece.is_last else rows
            self.alerts += tracker.observe(now, readings(found) if isinstance(found, dict) else found, piece)
        return tracker.snapshot

    def fail(self, now, error="the database is down"):
        self.alerts += self._tracker(now).fail(now, error)
        return self.tracker.snapshot

    def restart(self, now, monitor=None):
        self.tracker.save()
        self.monitor = monitor or self.monitor
        self.tracker = Tracker(self.monitor, self.archive, now)
        self.alerts += self.tracker.opening_alerts
        return self.tracker.snapshot

    def trend(self, snapshot, row, window):
        return self.tracker.trends.read(snapshot, row, window)

    def counts(self, window=None):
        """{first label: (failures, trials)} of a window, by default the first."""
        snapshot = self.tracker.snapshot
        columns = snapshot.window(window) if window else snapshot.windows[0]
        pairs = zip(columns.failures.tolist(), columns.trials.tolist(), strict=True)
        return {key[0] if key else None: pair for key, pair in zip(snapshot.keys, pairs, strict=True)}

    def story(self, when):
        """The transitions of one kind of alert: `firing`, or the reason for an end."""
        name = f"Rarewatch{when.capitalize()}"
        return [a.reason or a.state for a in self.alerts if a.labels["alertname"] == name]

    def _tracker(self, now):
        self.tracker = self.tracker or Tracker(self.monitor, self.archive, now)
        return self.tracker
