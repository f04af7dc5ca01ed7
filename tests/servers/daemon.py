"""rarewatch itself, as a process."""

import re
import signal
import sys

import httpx
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.servers.process import Process, wait_until


def write_config(path, url, monitor, *, name="m", source=None, **top):
    """A config with the source `db` and one monitor; or several, if `name` is None."""
    monitors = {name: monitor} if name else monitor
    document = {
        "sources": {"db": {"url": url, **(source or {})}},
        "monitors": {name: {"source": "db", **each} for name, each in monitors.items()},
        **top,
    }
    # Whole or not at all, since a daemon may be reloading it.
    path.with_suffix(".new").write_text(yaml.safe_dump(document))
    path.with_suffix(".new").replace(path)
    return path


class Daemon(Process):
    def __init__(self, arguments, log, **popen):
        command = [sys.executable, "-m", "rarewatch", *arguments]
        super().__init__(
            command if "--listen" in arguments else [*command, "--listen", "127.0.0.1:0"], log, **popen
        )
        self.url = None
        self._connections = httpx.HTTPTransport()
        self._client = httpx.Client(transport=self._connections, trust_env=False, timeout=20)

    def start(self, ready=True):
        seen = len(self.output()) if self.log.exists() else 0

        def listening():
            found = re.search(r"(?:listening on|Status page) +(https?://[\d.]+:\d+)", self.output()[seen:])
            self.url = found and found[1]
            return found and (not ready or self.get("/-/ready").status_code == 200)

        return super().start(listening, timeout=120)

    def stop(self, how=None):
        """A socket that is left to the garbage collector would fail some later test."""
        status = super().stop(how)
        self._connections.close()
        return status

    def get(self, path, **parameters):
        return self._client.get(self.url + path, params=parameters or None)

    def samples(self, name, **labels):
        """A `name` of None is any."""
        families = text_string_to_metric_families(self.get("/metrics").text)
        return [
            s
            for f in families
            for s in f.samples
            if name in (None, s.name) and labels.items() <= s.labels.items()
        ]

    def value(self, name, **labels):
        """Of the one sample with these labels, or None."""
        (sample,) = self.samples(name, **labels) or [None]
        return sample and sample.value

    def wait_for(self, name, expected, timeout=30, **labels):
        try:
            wait_until(lambda: self.value(name, **labels) == expected, timeout)
        except AssertionError:
            found = self.value(name, **labels)
            pytest.fail(f"{name}{labels} is {found}, not {expected}. The log:\n{self.output()[-3000:]}")

    def wait_for_polls(self, count=2, outcome="success", monitor="m"):
        """Two make sure of one that began after now."""
        labels = {"monitor": monitor, "outcome": outcome}
        goal = self.value("rarewatch_polls_total", **labels) + count
        wait_until(lambda: self.value("rarewatch_polls_total", **labels) >= goal, 60, f"{count} more polls")

    def reload(self):
        self.child.send_signal(signal.SIGHUP)


@pytest.fixture
def daemon(tmp_path):
    """`daemon("run", config)` or `daemon("demo")` gives one that is ready, on a free port."""
    started = []

    def start(*arguments, ready=True, **popen):
        started.append(Daemon(arguments, tmp_path / f"daemon-{len(started)}.log", **popen))
        return started[-1].start(ready)

    yield start
    for each in started:
        each.stop()
