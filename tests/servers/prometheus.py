"""A real Prometheus, and promtool."""

import subprocess
from urllib.parse import urlsplit

import httpx
import pytest
import yaml

from tests.servers.process import Process, find_program, free_port, wait_until


class Prometheus:
    def __init__(self, folder, targets, rule_files, scrape):
        program = find_program("prometheus", package="prometheus")
        addresses = [urlsplit(target).netloc if "://" in target else target for target in targets]
        job = {"job_name": "rarewatch", "static_configs": [{"targets": addresses}], **scrape}
        config = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(path) for path in rule_files],
            "scrape_configs": [job],
        }
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{address}"
        self.client = httpx.Client(base_url=self.url, trust_env=False, timeout=30)
        command = [
            program,
            f"--config.file={folder / 'prometheus.yml'}",
            f"--storage.tsdb.path={folder / 'data'}",
            f"--web.listen-address={address}",
        ]
        self.process = Process(command, folder / "prometheus.log").start(self._is_ready)

    def api(self, path, **parameters):
        response = self.client.get(f"/api/v1/{path}", params=parameters)
        assert response.status_code == 200, response.text
        return response.json()["data"]

    def query(self, expression):
        """[(labels, value)] now. A scalar has no labels."""
        data = self.api("query", query=expression)
        if data["resultType"] == "scalar":
            return [({}, float(data["result"][1]))]
        return [(found["metric"], float(found["value"][1])) for found in data["result"]]

    def wait_for(self, expression, timeout=60):
        """The first result that is not empty. Prometheus takes about five seconds to start scraping."""
        try:
            return wait_until(lambda: self.query(expression), timeout, expression)
        except AssertionError as error:
            errors = [target["lastError"] for target in self.api("targets")["activeTargets"]]
            raise AssertionError(f"{error}; the targets' errors: {errors}") from None

    def stop(self):
        self.client.close()
        self.process.stop()

    def _is_ready(self):
        try:
            return self.client.get("/-/ready").status_code == 200
        except httpx.TransportError:
            return False


@pytest.fixture
def prometheus(tmp_path_factory):
    """`prometheus(targets, rule_files=(), **scrape_config)` starts one that scrapes every second.

    A target is `host:port` or a URL. The job is named `rarewatch`.
    """
    started = []

    def start(targets, rule_files=(), **scrape):
        started.append(Prometheus(tmp_path_factory.mktemp("prometheus"), targets, rule_files, scrape))
        return started[-1]

    yield start
    for server in started:
        server.stop()


@pytest.fixture(scope="session")
def promtool():
    """`promtool("check", "metrics", input=text)` asserts that it succeeds, and returns what it printed."""
    program = find_program("promtool", package="prometheus")

    def run(*arguments, input=b"", cwd=None):
        data = input.encode() if isinstance(input, str) else input
        done = subprocess.run([program, *arguments], input=data, cwd=cwd, capture_output=True, timeout=120)
        printed = (done.stdout + done.stderr).decode(errors="replace")
        assert done.returncode == 0, printed
        return printed

    return run
