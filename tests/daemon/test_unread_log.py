"""A real daemon whose standard error is stuck, broken or closed. Only the room for waiting lines is cut."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from tests.servers.daemon import Daemon
from tests.servers.pipes import Pipe
from tests.servers.process import Process, free_port, is_listening, wait_until

DROPPED = "rarewatch_log_lines_dropped_total"
RAREWATCH = [sys.executable, "-m", "rarewatch"]
LAUNCHER = """
import sys
from rarewatch import background_stream
from rarewatch.cli.main import main

background_stream.MAX_WAITING = 200
main(sys.argv[1:])
"""


@pytest.fixture
def pipe():
    with Pipe() as made:
        yield made


@pytest.fixture
def start(tmp_path):
    """Starts a daemon without reading its address from its output."""
    started = []

    def start(*arguments, **popen):
        port = free_port()
        daemon = Daemon([*arguments, "--listen", f"127.0.0.1:{port}"], tmp_path / "out.log", **popen)
        daemon.command[:3] = [sys.executable, "-c", LAUNCHER]
        daemon.url = f"http://127.0.0.1:{port}"
        started.append(daemon)
        return Process.start(daemon, lambda: is_listening(port) and daemon.get("/-/ready").is_success, 120)

    yield start
    for daemon in started:
        daemon.stop()


def watch(start, links, webhook, **popen):
    """Start a daemon, and see it poll, deliver, reload and answer its probes."""
    links.set("a", 0, 10**6)
    top = {"notify": [{"webhook": webhook.url}]}
    daemon = start("run", links.config(top=top), "--log-format", "json", **popen)
    links.set("a", 10**5, 10**6)
    wait_until(lambda: webhook.alerts("firing", alertname="RarewatchBreach"))
    links.config(top=top, threshold=0.5)
    daemon.reload()
    wait_until(lambda: webhook.alerts("resolved", alertname="RarewatchBreach"))
    daemon.wait_for_polls(1)
    assert [daemon.get(f"/-/{probe}").status_code for probe in ("alive", "ready", "healthy")] == [200] * 3
    return daemon


def test_all_goes_on_while_nobody_reads_and_the_loss_is_told_afterwards(start, links, webhook, pipe):
    pipe.fill()
    daemon = watch(start, links, webhook, stderr=pipe.writer)
    dropped = daemon.value(DROPPED)
    assert dropped > 0

    wait_until(lambda: "dropped" in pipe.read())
    assert daemon.stop() == 0
    records = [json.loads(line) for line in pipe.read().splitlines() if line]
    assert records[0]["message"].startswith("listening on")
    assert [record["dropped"] for record in records if "dropped" in record] == [dropped]
    assert records[-1]["message"] == "stopping"


def test_a_broken_pipe_harms_nothing_and_its_lines_are_counted(start, links, webhook, pipe):
    pipe.break_off()
    daemon = watch(start, links, webhook, stderr=pipe.writer)
    # The address, the monitors, two alerts that fired and ended, and the reload.
    daemon.wait_for(DROPPED, 7)
    assert daemon.stop() == 0


def test_closed_streams_harm_nothing(start, links, webhook):
    daemon = watch(start, links, webhook, preexec_fn=lambda: os.closerange(0, 3))
    with suppress(FileNotFoundError):
        assert os.readlink(f"/proc/{daemon.child.pid}/fd/2") == os.devnull  # noqa: PTH115
    assert daemon.stop() == 0


def test_the_demo_starts_and_stops_though_nobody_reads_its_output(start, pipe):
    pipe.fill()
    daemon = start("demo", stdout=pipe.writer, stderr=pipe.writer)
    began = time.monotonic()
    assert daemon.stop() == 0
    assert time.monotonic() - began < 10


def test_an_error_at_the_start_is_the_last_line_and_needs_no_reader(links, pipe):
    command = [*RAREWATCH, "run", links.config(), "--shard", "2/1"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 3
    assert done.stderr.splitlines()[-1].startswith("rarewatch: ")
    pipe.fill()
    assert subprocess.run(command, stderr=pipe.writer, timeout=60).returncode == 3


@pytest.mark.parametrize("closed", [False, True])
def test_a_short_command_keeps_its_status_and_output_without_standard_error(links, pipe, closed):
    pipe.break_off()
    popen = {"preexec_fn": lambda: os.close(2)} if closed else {"stderr": pipe.writer}
    popen |= {"stdout": subprocess.PIPE, "timeout": 60, "env": {**os.environ, "PYTHONUNBUFFERED": ""}}
    links.set("a", 10**5, 10**6)
    breached = subprocess.run([*RAREWATCH, "once", links.config(), "--format", "json"], **popen)
    assert breached.returncode == 2
    assert json.loads(breached.stdout)
    failed = subprocess.run([*RAREWATCH, "bound", "5", "1"], **popen)
    assert (failed.returncode, failed.stdout) == (3, b"")
