"""The watchdog beside a real manager, under a fake clock. A blocked poll runs in a thread of its own."""

import logging
import threading
from contextlib import contextmanager

import pytest

from rarewatch.cli.options import settings_loader
from rarewatch.polling.clock import Moment
from rarewatch.polling.heartbeat import Heartbeat
from rarewatch.polling.startup import open_manager
from rarewatch.polling.watchdog import RESTART_AFTER, SUPERVISOR_MAY_WAIT, Liveness, Watchdog
from rarewatch.sources.sql.database import Database
from rarewatch.state.archive import StoredArchive
from rarewatch.state.errors import StateError
from rarewatch.web.registry import SnapshotRegistry
from tests.builders import DAY, HOUR, START
from tests.servers.process import wait_until
from tests.web.conftest import RUNNING

STALE_AFTER = 90
EVENTS = "SELECT link, failures, trials FROM links WHERE :start_epoch < :end_epoch"


class Rig:
    def __init__(self, config):
        self.steady, self.offset, self.supervisor = 0.0, START, Heartbeat()
        self.registry = SnapshotRegistry(lambda: RUNNING, None)
        settings = settings_loader(config, None)()
        self.manager = open_manager(settings, lambda snapshot, _: self.registry.publish(snapshot), self.clock)
        self.poller = self.manager.pollers["m"]
        self.watchdog = Watchdog(self.clock, self.registry.replace)

    def clock(self):
        return Moment(self.steady + self.offset, self.steady)

    def check(self):
        self.watchdog.check(self.registry.snapshots().values(), self.manager.pollers, self.supervisor)
        return self.watchdog.liveness

    def run(self, seconds, polls=False, ticks=True, supervisor=True):
        """Let time pass in steps of 5 seconds, and return the liveness at the end."""
        self.check()
        for _ in range(int(seconds) // 5):
            self.steady += 5
            if polls and self.steady % 30 == 0:
                self.poller.poll()
            if ticks:
                self.manager.tick()
            if supervisor:
                self.supervisor.beat()
            self.check()
        return self.watchdog.liveness

    @contextmanager
    def blocked_poll(self, blocked, release):
        thread = threading.Thread(target=self.poller.poll, daemon=True)
        thread.start()
        try:
            wait_until(blocked)
            yield
        finally:
            release()
            thread.join(30)

    @property
    def shown(self):
        """The monitor's `rarewatch_up`, and whether /metrics has its limits."""
        text = self.registry.metrics_text().decode()
        return int('rarewatch_up{monitor="m"} 1' in text), "rarewatch_upper_bound{" in text


@pytest.fixture
def start(links):
    rigs = []

    def start(kind="snapshot", poll=True, **monitor):
        links.set("a", 0, 10**6)
        rigs.append(Rig(links.config(kind, every="30s", **monitor)))
        if poll:
            rigs[-1].poller.poll()
        return rigs[-1]

    yield start
    for rig in rigs:
        rig.manager.close()


def assert_stops(rig, **how):
    assert (rig.run(STALE_AFTER - 5, **how), rig.shown) == (Liveness(), (1, True))
    assert (rig.run(5, **how), rig.shown) == (Liveness(("m",)), (0, False))
    assert rig.run(RESTART_AFTER - 5, **how) == Liveness(("m",))
    assert rig.run(5, **how) == Liveness(("m",), "the polls of m have stopped")


def test_a_lock_held_for_ever_withdraws_the_limits_and_five_minutes_later_asks_for_a_restart(start):
    rig = start()
    before = rig.poller.heartbeat.last
    rig.poller._lock.acquire()
    with rig.blocked_poll(lambda: rig.poller.heartbeat.last is not before, rig.poller._lock.release):
        assert_stops(rig)
    assert (rig.check(), rig.shown) == (Liveness(), (1, True))


def test_so_does_a_log_that_blocks(start, links):
    rig, entered, released = start(), threading.Event(), threading.Event()

    class Blocking(logging.Handler):
        def emit(self, record):
            entered.set()
            released.wait()

    links.set("b", None, 1)
    logging.getLogger().addHandler(handler := Blocking())
    try:
        with rig.blocked_poll(entered.is_set, released.set):
            assert_stops(rig)
    finally:
        logging.getLogger().removeHandler(handler)


@pytest.mark.parametrize("ticks", [True, False], ids=["with the supervisor", "without"])
def test_so_does_a_dead_scheduler(start, ticks):
    assert_stops(start(), ticks=ticks)


def test_withdrawn_limits_keep_their_counts_and_their_alerts(start, links):
    rig = start()
    links.set("a", 9, 10)
    rig.poller.poll()
    rig.run(STALE_AFTER, ticks=False)
    (columns,) = rig.registry.snapshots()["m"].windows
    assert [c.tolist() for c in (columns.failures, columns.lower, columns.upper)] == [[9], [0], [1]]
    assert b'alertname="RarewatchBreach",alertstate="firing"' in rig.registry.metrics_text()


def test_a_stuck_supervisor_asks_for_a_restart_and_leaves_good_limits_alone(start):
    rig, stuck = start(), {"polls": True, "ticks": False, "supervisor": False}
    assert rig.run(SUPERVISOR_MAY_WAIT + RESTART_AFTER - 5, **stuck) == Liveness()
    assert rig.run(5, **stuck) == Liveness((), "its supervisor thread has been stuck for 6m")
    assert rig.shown == (1, True)


def test_polls_that_fail_are_alive(start, links):
    rig = start()
    links.database.execute("DROP TABLE links")
    assert (rig.run(HOUR, polls=True), rig.shown) == (Liveness(), (0, False))


def test_an_outage_of_the_state_is_alive(start, monkeypatch):
    def refuse(_):
        raise StateError("no state")

    rig = start()
    monkeypatch.setattr(StoredArchive, "commit", refuse)
    assert (rig.run(HOUR / 2, polls=True), rig.shown) == (Liveness(), (1, True))
    assert rig.manager.store.error == "no state"


def test_a_query_may_hang_until_its_timeout_and_no_longer(start, monkeypatch):
    rig, entered, released = start(source={"timeout": "1d"}), threading.Event(), threading.Event()
    read = Database.read

    def hang(*arguments):
        entered.set()
        released.wait()
        return read(*arguments)

    monkeypatch.setattr(Database, "read", hang)
    with rig.blocked_poll(entered.is_set, released.set):
        assert (rig.run(DAY), rig.shown) == (Liveness(), (0, False))
        assert rig.run(STALE_AFTER + RESTART_AFTER).error


def test_a_long_backfill_is_alive_while_its_slices_advance(start, monkeypatch):
    rig = start("events", poll=False, query=EVENTS, windows=["30d"], source={"timeout": "1m"})
    read, seen = Database.read, set()

    def read_slowly(*arguments):
        seen.add(rig.run(50))
        return read(*arguments)

    monkeypatch.setattr(Database, "read", read_slowly)
    rig.poller.poll()
    assert rig.steady > 5 * (STALE_AFTER + RESTART_AFTER)
    assert seen == {Liveness()}


@pytest.mark.parametrize("step", [-DAY, DAY])
def test_a_stepped_clock_withdraws_nothing_and_delays_nothing(start, step):
    rig = start()
    rig.check()
    rig.offset += step
    assert_stops(rig, ticks=False)


def test_after_a_suspension_the_limits_are_old_but_the_daemon_is_alive(start):
    rig = start()
    rig.check()
    rig.steady += DAY
    assert (rig.check(), rig.shown) == (Liveness(), (0, False))
    assert (rig.run(30, polls=True), rig.shown) == (Liveness(), (1, True))


def test_a_daemon_without_monitors_as_on_standby_is_alive(start):
    rig = start()
    assert rig.run(HOUR, ticks=False, supervisor=False).error
    rig.watchdog.check([], {}, None)
    assert rig.watchdog.liveness == Liveness()


def test_the_watchdog_never_overwrites_a_newer_poll_or_brings_back_a_removed_monitor(start):
    rig = start()
    old = rig.registry.snapshots()["m"]
    rig.poller.poll()
    rig.registry.replace(old, old)
    new = rig.registry.snapshots()["m"]
    assert new is not old
    rig.registry.retain([])
    rig.registry.replace(new, old)
    assert rig.registry.snapshots() == {}
