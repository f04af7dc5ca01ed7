"""A real daemon whose polls stop. Only the five minutes until it asks for a restart are shortened."""

import signal
import sys
import time

import pytest

from tests.servers.daemon import Daemon
from tests.servers.process import wait_until

LAUNCHER = """
import logging, pathlib, sys, time
from rarewatch.cli.main import main
from rarewatch.polling import poller, watchdog

watchdog.RESTART_AFTER = 4.0
flag, dispatch = pathlib.Path(sys.argv[1]), poller.Poller._dispatch

def dispatch_or_block(self, alerts):
    # Hold the poller's lock and the log's, as a deadlock would.
    with logging.getLogger().handlers[0].lock:
        while flag.exists():
            time.sleep(0.1)
    dispatch(self, alerts)

poller.Poller._dispatch = dispatch_or_block
main(sys.argv[2:])
"""


@pytest.fixture
def running(links, tmp_path):
    links.set("a", 0, 10**6)
    daemon = Daemon(["run", links.config()], tmp_path / "daemon.log")
    daemon.command[:3] = [sys.executable, "-c", LAUNCHER, str(tmp_path / "block")]
    try:
        yield daemon.start()
    finally:
        (tmp_path / "block").unlink(missing_ok=True)
        daemon.stop()


def test_a_deadlock_shows_everywhere_and_then_fails_the_probes(running, tmp_path):
    running.wait_for("rarewatch_verdict", 0)
    (tmp_path / "block").touch()
    running.wait_for("rarewatch_up", 0)
    assert running.get("/-/alive").status_code == 200
    assert running.samples("rarewatch_upper_bound") == []
    (series,) = running.get("/api/v1/series").json()["series"]
    assert (series["verdict"], series["upper"]) == ("stale", None)

    running.wait_for("rarewatch_stopped_monitors", 1)
    assert running.get("/api/v1/monitors").json()["monitors"][0]["polls_stopped"]
    for path in ("/", "/monitors/m", "/monitors/m/series?link=a"):
        page = running.get(path).text
        assert "Polls have stopped." in page and "limits withdrawn" in page
    wait_until(lambda: running.get("/-/alive").status_code == 503)
    for path in ("/-/alive", "/-/healthy"):
        assert running.get(path).text == "rarewatch needs a restart: the polls of m have stopped.\n"

    (tmp_path / "block").unlink()
    running.wait_for("rarewatch_verdict", 0)
    wait_until(lambda: running.get("/-/alive").status_code == 200)


def test_a_process_that_was_paused_is_alive_when_it_goes_on(running):
    running.child.send_signal(signal.SIGSTOP)
    try:
        time.sleep(10)
    finally:
        running.child.send_signal(signal.SIGCONT)
    statuses, until = set(), time.monotonic() + 2.5
    while time.monotonic() < until:
        statuses.add(running.get("/-/alive").status_code)
    assert statuses == {200}
    running.wait_for("rarewatch_verdict", 0)
