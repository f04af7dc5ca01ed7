"""The daemon on servers that really scrape, across a kill of the daemon and an outage of the server."""

import signal
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.servers.metric_stores import STORES
from tests.servers.process import wait_until
from tests.sources.prometheus.fleet import FAILURES, TRIALS
from tests.sources.prometheus.rig import write_config


class Service(BaseHTTPRequestHandler):
    def do_GET(self):
        totals = dict(self.server.totals)
        body = "".join(f'http_requests_total{{code="{code}"}} {total}\n' for code, total in totals.items())
        self.send_response_only(200)
        self.send_header("Content-Type", "text/plain; version=0.0.4")
        self.end_headers()
        self.wfile.write(body.encode())
        self.server.scrapes += 1


@pytest.fixture
def service():
    server = ThreadingHTTPServer(("127.0.0.1", 0), Service)
    server.totals, server.scrapes = {200: 10**6}, 0
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


@pytest.mark.parametrize("name", STORES)
def test_no_failure_is_lost_or_counted_twice(metric_store, service, daemon, tmp_path, name):
    def show(totals):
        service.totals, goal = totals, service.scrapes + 3
        wait_until(lambda: service.scrapes >= goal, 60, "three scrapes")

    def expect(failures, trials):
        process.wait_for("rarewatch_trials", trials, timeout=60, window="all")
        assert process.value("rarewatch_failures", window="all") == failures

    store = metric_store(name, targets=[f"127.0.0.1:{service.server_address[1]}"])
    # VictoriaMetrics takes a few seconds to make a sample searchable.
    lag = "1s" if name == "prometheus" else "5s"
    keys = {"failures": FAILURES, "trials": TRIALS, "threshold": 0.01, "windows": ["all"], "backfill": "1m"}
    process = daemon("run", write_config(tmp_path / "r.yaml", store.url, keys | {"every": "1s", "lag": lag}))
    show({200: 10**6})
    show({200: 10**6 + 500, 500: 1})
    expect(1, 501)

    process.stop(signal.SIGKILL)
    show({200: 10**6 + 900, 500: 2})
    show({200: 30})  # The service has restarted.
    show({200: 400, 500: 2})
    process.start()
    expect(4, 1304)

    store.stop()
    service.totals = {200: 700, 500: 3, 503: 1}
    process.wait_for("rarewatch_up", 0)
    store.start()
    show({200: 800, 500: 3, 503: 1})
    expect(6, 1706)
    store.stop()
