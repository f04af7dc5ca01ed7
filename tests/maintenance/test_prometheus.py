"""Maintenance on a real Prometheus, whose simulated fleet restarts and gets new pods."""

from contextlib import closing
from dataclasses import replace

from rarewatch.config.load import load_settings
from rarewatch.settings import Maintenance
from tests.builders import HOUR
from tests.sources.prometheus.fleet import FAILURES, TRIALS, Fleet
from tests.sources.prometheus.rig import START, MetricsRig

WORK = Maintenance("Works", START + HOUR + 600, START + 2 * HOUR + 7)
KEYS = {"failures": FAILURES, "trials": TRIALS, "labels": ["route"], "gone_after": "1d", "backfill": "3h"}


def declare(rig, *entries):
    poller, monitor = rig.manager.pollers["m"], load_settings(rig.folder / "rarewatch.yaml").monitors["m"]
    poller.reconfigure(replace(monitor, maintenance=entries), poller.source)


def test_a_late_entry_leaves_out_what_one_in_time_does(metric_store, tmp_path):
    fleet = Fleet(START, scrapes=480, seed=1, lifetime=60)
    store, found = metric_store("prometheus", fleet.history), []
    for is_late in (False, True):
        with closing(MetricsRig(store, tmp_path / str(is_late), fleet.end, **KEYS)) as rig:
            rig.restart()
            if is_late:
                rig.poll_at(fleet.end)
            declare(rig, WORK)
            (listed,) = rig.poll_at(fleet.end).maintenance.occurrences
            assert listed.outcome == "excluded" and listed.failures > 10
            assert rig.counts("1d") == rig.counts()
            found.append((rig.counts(), listed))
            declare(rig)
            assert rig.counts() == rig.counts("1d") == fleet.counts
    assert found[0] == found[1]
