"""Faults at one exact step of a poll. The tests call the manager directly, with no scheduler."""

import threading
from dataclasses import replace

import pytest

from rarewatch.cli.options import settings_loader
from rarewatch.monitoring.tracker import Tracker
from rarewatch.polling.clock import Moment
from rarewatch.polling.commit_gate import MAX_HOLD_SECONDS
from rarewatch.polling.startup import open_manager
from rarewatch.sources.sql.database import Database
from rarewatch.state.archive import StoredArchive
from rarewatch.state.errors import StateError
from tests.builders import START


class Rig:
    def __init__(self, config):
        self.now, self.shown, self.alerts = START, None, []
        self.settings = settings_loader(config, None)()
        self.manager = open_manager(self.settings, self._note, lambda: Moment(self.now, self.now))

    def poll(self, times=1):
        for _ in range(times):
            self.now += 1
            self.manager.pollers["m"].poll()
            self.manager.tick()

    def edit(self, **changes):
        self.manager.apply(
            replace(self.settings, monitors={"m": replace(self.settings.monitors["m"], **changes)})
        )

    def _note(self, snapshot, alerts):
        self.shown = snapshot
        self.alerts += [(alert.labels["alertname"], alert.state) for alert in alerts]


@pytest.fixture
def rig(links, webhook):
    links.set("a", 0, 10**6)
    rig = Rig(links.config(top={"notify": [{"webhook": webhook.url}]}))
    rig.poll()
    yield rig
    rig.manager.close()


def raising(error):
    def call(*_):
        raise error

    return call


@pytest.mark.parametrize("error", [StateError("no state"), MemoryError()], ids=["state", "unexpected"])
@pytest.mark.parametrize("after", ["a reload", "a broken poll"])
def test_a_monitor_that_cannot_open_its_history_goes_stale_and_recovers(rig, monkeypatch, after, error):
    with monkeypatch.context() as patch:
        patch.setattr(StoredArchive, "get", raising(error))
        if after == "a reload":
            rig.edit(threshold=0.01)
        else:
            patch.setattr(Tracker, "observe", raising(MemoryError()))
        rig.poll(5)
        assert (rig.shown.health.up, rig.shown.stale.tolist()) == (False, [True])
        assert rig.alerts == [("RarewatchStale", "firing")]
    rig.poll()
    assert rig.shown.health.up
    assert rig.alerts[-1] == ("RarewatchStale", "resolved")


def test_a_write_that_breaks_in_any_way_shows_and_silences_no_alert(rig, links, webhook, monkeypatch):
    monkeypatch.setattr(StoredArchive, "commit", raising(OSError(24, "Too many open files")))
    links.set("a", 50, 100)
    rig.poll()
    assert "Too many open files" in rig.manager.store.error
    rig.poll(int(MAX_HOLD_SECONDS))
    rig.manager.notifier.flush(20)
    assert webhook.alerts("firing", alertname="RarewatchBreach")


def test_upkeep_that_breaks_in_any_way_shows_and_ends_nothing(rig, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(rig.manager.store.outbox, "delete_done", raising(OSError(24, "Too many open files")))
        patch.setattr(Tracker, "tick", raising(MemoryError()))
        rig.manager.tick()
        assert rig.manager.store.maintain()
        assert "Too many open files" in rig.manager.store.error
    rig.poll()
    assert rig.shown.health.good_polls == 2


def test_a_poll_that_a_reload_overtakes_is_made_again_with_the_new_settings(rig, monkeypatch):
    read, overtaken = Database.read, threading.Event()

    def read_during_a_reload(*arguments):
        if not overtaken.is_set():
            overtaken.set()
            rig.edit(query="SELECT 'a' AS link, 0 AS failures, 7 AS trials")
        return read(*arguments)

    monkeypatch.setattr(Database, "read", read_during_a_reload)
    rig.poll()
    assert rig.shown.windows[0].trials.tolist() == [7]


def test_a_removed_monitor_ends_its_alerts_as_soon_as_its_history_can_be_read(
    rig, links, webhook, monkeypatch
):
    links.set("a", 50, 100)
    rig.poll()
    get = StoredArchive.get
    with monkeypatch.context() as patch:
        broken = raising(StateError("no state"))
        patch.setattr(StoredArchive, "get", lambda a, *rest: (broken if a.monitor == "m" else get)(a, *rest))
        rig.manager.apply(replace(rig.settings, monitors={}))
    rig.now += 10
    rig.manager.tick()
    rig.manager.notifier.flush(20)
    assert webhook.alerts("resolved", alertname="RarewatchBreach")
