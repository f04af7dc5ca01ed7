"""The real poller on a real metrics server, under a fake clock."""

import time

import yaml

from rarewatch.config.load import load_settings
from rarewatch.polling.clock import Moment
from rarewatch.polling.startup import open_manager
from tests.polling.rig import Rig

START = int(time.time()) // 86400 * 86400 - 5 * 86400
"""Simulated histories begin at a midnight that is within any server's retention."""


def write_config(path, url, monitor, **source):
    document = {
        "sources": {"p": {"prometheus": url, **source}},
        "monitors": {"m": {"source": "p", **monitor}},
    }
    path.write_text(yaml.safe_dump(document))
    return path


class MetricsRig(Rig):
    """Watches one monitor, `m`. Its keys are given as in a config file."""

    def __init__(self, store, folder, now=START, **keys):
        folder.mkdir(exist_ok=True)
        super().__init__(store, folder, now, **{"labels": [], "lag": "0s", "windows": ["1d", "all"], **keys})

    def restart(self, **changes):
        self.close()
        self.keys |= changes
        self.settings = load_settings(write_config(self.folder / "rarewatch.yaml", self.url, self.keys))
        self.manager = open_manager(
            self.settings, lambda _, alerts: self.alerts.extend(alerts), lambda: Moment(self.now, self.now)
        )

    def poll_at(self, moment):
        snapshot = self.poll(moment - self.now)
        assert snapshot.health.error is None
        return snapshot

    def totals(self, window="all"):
        columns = self.snapshot.window(window)
        return sum(columns.failures.tolist()), sum(columns.trials.tolist())
