"""Finding, starting, waiting for and stopping server processes."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest


def missing(what):
    """Skip for want of a server or tool, except where everything must be there."""
    if os.environ.get("RAREWATCH_REQUIRE_SERVERS"):
        pytest.fail(f"{what} is not installed")
    pytest.skip(f"{what} is not installed")


def find_program(*names, package):
    if os.environ.get("RAREWATCH_NO_SERVERS"):
        pytest.skip("it needs a server")
    folders = [
        *sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True),
        os.environ["PATH"],
        "/usr/sbin",
    ]
    for name in names:
        if found := shutil.which(name, path=os.pathsep.join(map(str, folders))):
            return found
    return missing(f"{names[0]} (Debian package {package})")


def free_port():
    """A port below those that the system hands out, so that nothing takes it while its server is stopped."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            # Not `random`, which gives each worker the same numbers once a test has seeded it.
            probe.bind(("127.0.0.1", 12_000 + secrets.randbelow(20_000)))
            return probe.getsockname()[1]


@pytest.fixture
def refusing_port():
    """A port that this test holds, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def wait_until(condition, timeout=30, what=None):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout}s for {what or condition}"
        time.sleep(0.05)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Process:
    """A child process that writes to a log file, and can be stopped and started again."""

    def __init__(self, command, log, stop_signal=signal.SIGTERM, **popen):
        self.command = [str(word) for word in command]
        self.log = Path(log)
        self.stop_signal = stop_signal
        self.popen = popen
        self.child = None

    def start(self, ready=lambda: True, timeout=60):
        with self.log.open("ab") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self.child = subprocess.Popen(self.command, **streams | self.popen)

        def started():
            assert self.child.poll() is None, f"{self.command[0]} exited:\n{self.output()}"
            return ready()

        try:
            wait_until(started, timeout, f"{self.command[0]} to start")
        except BaseException:
            self.stop(signal.SIGKILL)
            raise
        return self

    def stop(self, how=None):
        """The exit status."""
        self.child.send_signal(how or self.stop_signal)
        try:
            return self.child.wait(20)
        except subprocess.TimeoutExpired:
            self.child.kill()
            return self.child.wait()

    def output(self):
        return self.log.read_text(errors="replace")
