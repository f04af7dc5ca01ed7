"""Real Prometheus and VictoriaMetrics servers to read from: loaded with a history, or scraping."""

import json
import subprocess
from collections import defaultdict

import httpx
import pytest
import yaml

from tests.servers.process import Process, find_program, free_port, wait_until


class MetricStore:
    """A server that can be stopped and started again on the same data and port.

    A history is a list of `(labels, [(Unix seconds, value), ...])`, with the metric's name as `__name__`.
    """

    def __init__(self, folder, history=(), targets=(), flags=(), config=None):
        self.folder, self.port = folder, free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        job = {"job_name": "api", "static_configs": [{"targets": list(targets)}]}
        config = {"global": {"scrape_interval": "250ms"}, "scrape_configs": [job], **(config or {})}
        (folder / "scrape.yml").write_text(yaml.safe_dump(config))
        self.process = Process([*self._command(), *flags], folder / "server.log")
        self._open(history)

    def start(self):
        self.process.start(self._is_ready)

    def stop(self):
        self.process.stop()

    def query(self, expression, at=None):
        """The values of an expression's series."""
        form = {"query": expression, "nocache": "1"} | ({"time": at} if at else {})
        response = httpx.post(f"{self.url}/api/v1/query", data=form, trust_env=False, timeout=60)
        assert response.status_code == 200, response.text
        return [
            found.get("values") or float(found["value"][1]) for found in response.json()["data"]["result"]
        ]

    def _is_ready(self):
        try:
            return httpx.get(self.url + self.READY, trust_env=False, verify=False).status_code in (
                200,
                400,
                401,
            )
        except httpx.TransportError:
            return False


class PrometheusStore(MetricStore):
    READY = "/-/ready"

    def _command(self):
        return [
            find_program("prometheus", package="prometheus"),
            f"--config.file={self.folder / 'scrape.yml'}",
            f"--storage.tsdb.path={self.folder / 'data'}",
            "--storage.tsdb.retention.time=10y",
            f"--web.listen-address=127.0.0.1:{self.port}",
        ]

    def _open(self, history):
        # promtool reads its whole input once for each block, so each block gets a file of its own.
        blocks = defaultdict(list)
        for labels, samples in history:
            others = ",".join(
                f"{k}={json.dumps(v, ensure_ascii=False)}" for k, v in labels.items() if k != "__name__"
            )
            for at, value in samples:
                blocks[at // (18 * 3600)].append(f"{labels['__name__']}{{{others}}} {value} {at}\n")
        for lines in blocks.values():
            self.load("".join(lines))
        self.start()

    def load(self, text):
        """Add samples in the OpenMetrics format. The server finds them when it next starts."""
        (self.folder / "history.txt").write_text(text + "# EOF\n")
        command = "tsdb create-blocks-from openmetrics --max-block-duration=18h history.txt data"
        promtool = find_program("promtool", package="prometheus")
        done = subprocess.run([promtool, *command.split()], cwd=self.folder, capture_output=True)
        assert done.returncode == 0, done.stderr


class VictoriaMetricsStore(MetricStore):
    READY = "/health"

    def _command(self):
        return [
            find_program("victoria-metrics", package="victoria-metrics"),
            f"-promscrape.config={self.folder / 'scrape.yml'}",
            f"-storageDataPath={self.folder / 'data'}",
            "-retentionPeriod=10y",
            "-memory.allowedBytes=200MB",
            f"-httpListenAddr=127.0.0.1:{self.port}",
        ]

    def _open(self, history):
        self.start()
        lines = [
            json.dumps(
                {
                    "metric": labels,
                    "timestamps": [round(at * 1000) for at, _ in samples],
                    "values": [value for _, value in samples],
                }
            )
            for labels, samples in history
        ]
        if lines:
            httpx.post(
                f"{self.url}/api/v1/import", content="\n".join(lines), trust_env=False
            ).raise_for_status()
            wait_until(lambda: self._series_stored() == len(lines), 30, "the history to be searchable")

    def _series_stored(self):
        httpx.get(f"{self.url}/internal/force_flush", trust_env=False)
        form = {"match[]": '{__name__!=""}', "start": 1}
        return len(httpx.post(f"{self.url}/api/v1/series", data=form, trust_env=False).json()["data"])


STORES = {"prometheus": PrometheusStore, "victoria-metrics": VictoriaMetricsStore}


@pytest.fixture(scope="module")
def metric_store(tmp_path_factory):
    """`metric_store("prometheus" or "victoria-metrics", history, ...)` starts one, until the module ends."""
    started = []

    def start(name, *arguments, **options):
        started.append(STORES[name](tmp_path_factory.mktemp(name), *arguments, **options))
        return started[-1]

    yield start
    for store in started:
        store.stop()
