"""One monitor, polled from a real database by the real poller, on a clock that the test moves."""

import yaml

from rarewatch.config.load import load_settings
from rarewatch.polling.clock import Moment
from rarewatch.polling.startup import open_manager


def write_config(folder, source, **monitor):
    """`source` is a URL or a source's keys. The monitor is named `m`."""
    keys = {"source": "db", "threshold": "1%", **monitor}
    source = {"url": source, "timeout": "60s"} if isinstance(source, str) else source
    path = folder / "rarewatch.yaml"
    path.write_text(yaml.safe_dump({"sources": {"db": source}, "monitors": {"m": keys}}))
    return path


class Polled:
    def __init__(self, config, now):
        self.now, self.snapshot, self.alerts = now, None, []
        self.manager = open_manager(load_settings(config), self._note, lambda: Moment(self.now, self.now))

    def poll(self, at):
        self.now = at
        (poller,) = self.manager.pollers.values()
        poller.poll()
        return self.snapshot.health

    def counts(self):
        """{first label: (failures, trials)} of the first window."""
        window = self.snapshot.windows[0]
        pairs = zip(window.failures.tolist(), window.trials.tolist(), strict=True)
        return {key[0] if key else None: pair for key, pair in zip(self.snapshot.keys, pairs, strict=True)}

    def _note(self, snapshot, alerts):
        self.snapshot = snapshot
        self.alerts += [(alert.labels["alertname"], alert.state) for alert in alerts]
