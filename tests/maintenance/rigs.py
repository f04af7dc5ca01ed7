"""The rigs of tests/polling, with entries of `maintenance`."""

from datetime import UTC, datetime

from rarewatch.config.load import load_settings
from rarewatch.polling.clock import Moment
from rarewatch.polling.startup import open_manager
from tests.polling import rig
from tests.servers.daemon import write_config


def iso(moment):
    return datetime.fromtimestamp(moment, UTC).isoformat()


def work(start, end, reason="Works", **keys):
    return {"reason": reason, "from": iso(start), "until": iso(end), **keys}


class WithMaintenance:
    entries = ()

    def restart(self, **changes):
        self.close()
        self.manager = open_manager(
            self._load(changes),
            lambda _, alerts: self.alerts.extend(alerts),
            lambda: Moment(self.now, self.now),
        )

    def declare(self, *entries):
        """Make these the config's entries, by a reload if the monitor is running."""
        self.entries = entries
        if self.manager:
            poller = self.manager.pollers["m"]
            poller.reconfigure(self._load({}).monitors["m"], poller.source)

    @property
    def listed(self):
        """The reason, outcome, failures and trials of each span that has begun, the oldest first."""
        begun = [each for each in self.snapshot.maintenance.occurrences if each.outcome != "planned"]
        return [(each.span.reason, each.outcome, each.failures, each.trials) for each in reversed(begun)]

    def _load(self, changes):
        self.keys |= changes
        self.path = write_config(
            self.folder / "rarewatch.yaml", self.url, self.keys, maintenance=list(self.entries)
        )
        self.settings = load_settings(self.path)
        return self.settings


class CounterRig(WithMaintenance, rig.CounterRig):
    pass


class ReadingsRig(WithMaintenance, rig.ReadingsRig):
    pass


class EventsRig(WithMaintenance, rig.EventsRig):
    def traffic(self, start, end, link="a", failures=0, trials=1000, step=30):
        self.insert(*((at, link, failures, trials) for at in range(start, end, step)))
