"""Logins, deadlines and answers that must be refused."""

import gzip
import json
import threading
import time
from contextlib import suppress
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

import bcrypt
import pytest
import trustme
import yaml

from rarewatch.settings import BasicAuth
from rarewatch.sources.errors import ResultTooLarge, SourceError, SourceTimeout
from rarewatch.sources.prometheus.api import MOST_BYTES, QueryApi
from rarewatch.sources.prometheus.source_type import PrometheusSettings
from tests.servers.metric_stores import STORES
from tests.servers.process import free_port, wait_until

START = int(time.time()) // 3600 * 3600 - 86400
HISTORY = [({"__name__": "x", "path": 'a"b\\é'}, [(START + 15 * step, step) for step in range(100)])]


def read(url, span=(START, START + 60), selector="x", timeout=10, **settings):
    api = QueryApi(PrometheusSettings("p", url, timeout=timeout, **settings))
    return api.raw_samples(selector, span, time.monotonic() + timeout)


def matrix(*series, **more):
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": series}, **more})


class StandIn(BaseHTTPRequestHandler):
    """Gives the answers of a broken server, or of one that is not installed here, such as Thanos."""

    def do_POST(self):
        server = self.server
        server.requests.append(
            (self.headers, parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode("latin-1")))
        )
        status, headers, body = server.answer
        with suppress(OSError):
            if body == "hang":
                server.closing.wait()
            self.send_response_only(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            while body == "trickle" and not server.closing.wait(0.02):
                self.wfile.write(b" ")
            self.wfile.write(body if isinstance(body, bytes) else body.encode())


@pytest.fixture
def stand_in():
    server = ThreadingHTTPServer(("127.0.0.1", 0), StandIn)
    server.requests, server.closing, server.answer = [], threading.Event(), (200, {}, matrix())
    server.url = f"http://127.0.0.1:{server.server_address[1]}"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.closing.set()
    server.shutdown()
    server.server_close()


@pytest.mark.parametrize("name", STORES)
def test_slices_are_half_open_and_a_limit_on_samples_asks_for_less(metric_store, name):
    flag = "--query.max-samples=50" if name == "prometheus" else "-search.maxSamplesPerSeries=50"
    store = metric_store(name, HISTORY, flags=[flag])
    for start, expected in ((0, [0, 1]), (30, [2, 3]), (31, [3, 4])):
        (series,) = read(store.url, (START + start, START + start + 30))
        assert (series.labels, series.values.tolist()) == (HISTORY[0][0], expected)
    assert read(store.url, (START - 40 * 86400, START - 39 * 86400)) == []
    with pytest.raises(ResultTooLarge):
        read(store.url, (START, START + 1500))


def test_a_failed_remote_read_is_a_partial_answer(metric_store, stand_in):
    stand_in.answer = 500, {}, "down"
    store = metric_store(
        "prometheus", HISTORY, config={"remote_read": [{"url": stand_in.url, "read_recent": True}]}
    )
    with pytest.raises(SourceError, match=r"may be partial .*remote_read"):
        read(store.url)


def test_tls_and_a_password_that_is_rotated(metric_store, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "own.pem")
    web = {
        "tls_server_config": {"cert_file": "own.pem", "key_file": "own.pem"},
        "basic_auth_users": {"reader": bcrypt.hashpw(b"the-new-one", bcrypt.gensalt(4)).decode()},
    }
    (tmp_path / "web.yml").write_text(yaml.safe_dump(web))
    store = metric_store("prometheus", HISTORY, flags=[f"--web.config.file={tmp_path / 'web.yml'}"])
    url, login = store.url.replace("http", "https"), BasicAuth("reader", password_file=tmp_path / "password")
    api = QueryApi(PrometheusSettings("p", url, basic_auth=login, ca_file=tmp_path / "ca.pem"))

    def samples():
        return api.raw_samples("x", (START, START + 60), time.monotonic() + 10)

    login.password_file.write_text("the-old-one\n")
    with pytest.raises(SourceError, match="401 Unauthorized; check the source's credentials"):
        samples()
    with pytest.raises(SourceError, match="CERTIFICATE_VERIFY_FAILED"):
        read(url, basic_auth=login)
    login.password_file.write_text("the-new-one\n")

    def once_ready():
        with suppress(SourceError):
            return samples()

    assert wait_until(once_ready)[0].values.tolist() == [0, 1, 2, 3]


def test_a_request_has_its_token_and_asks_for_a_whole_raw_answer(stand_in, tmp_path):
    (tmp_path / "token").write_text("token-123456\n")
    stand_in.answer = 500, {}, "bad token-123456 for tenant-one"
    with pytest.raises(SourceError, match=r"bad \*\*\* for \*\*\*$"):
        read(stand_in.url, bearer_token_file=tmp_path / "token", headers={"X-Scope-OrgID": "tenant-one"})
    ((headers, form),) = stand_in.requests
    assert (headers["Authorization"], headers["X-Scope-OrgID"]) == ("Bearer token-123456", "tenant-one")
    wanted = {
        "partial_response": "false",
        "dedup": "true",
        "max_source_resolution": "0s",
        "deny_partial_response": "1",
    }
    assert {name: form[name][0] for name in wanted} == wanted


@pytest.mark.parametrize(
    ("status", "headers", "body", "error", "message"),
    [
        (200, {}, "hang", SourceTimeout, "no whole answer within its `timeout`"),
        (200, {}, "trickle", SourceTimeout, "no whole answer within its `timeout`"),
        (503, {}, '{"errorType": "timeout", "error": "query timed out"}', SourceTimeout, "query timed out"),
        (504, {}, "<html>", SourceTimeout, "504 Gateway Timeout$"),
        (400, {}, '{"error": "the query time range exceeds the limit"}', ResultTooLarge, "exceeds"),
        (400, {}, '{"error": "parse error"}', SourceError, "400 Bad Request: parse error"),
        (429, {}, "too many requests", SourceError, "429"),
        (302, {"Location": "/login"}, "", SourceError, "redirects are not followed"),
        (404, {}, "", SourceError, "the URL that stands before"),
        (200, {}, matrix(isPartial=True), SourceError, "may be partial"),
        (200, {}, matrix(warnings=["store gone"]), SourceError, r"may be partial \(store gone\)"),
        (200, {}, '{"status": "error", "error": "late"}', SourceError, "reports an error: late"),
        (200, {}, "<html>Sign in</html>", SourceError, "login page"),
        (200, {}, "[]", SourceError, "not that of Prometheus"),
        (200, {}, matrix().replace("matrix", "vector"), SourceError, "not that of Prometheus"),
        (200, {}, matrix({"metric": {}, "values": [[START, "x"]]}), SourceError, "not that of Prometheus"),
        (200, {}, matrix({"metric": {"a": 1}, "values": [[START, "1"]]}), SourceError, "not that of"),
        (200, {"Content-Length": "9999"}, matrix(), SourceError, "without sending complete message"),
        (200, {}, matrix({"metric": {"__name__": "x"}, "histograms": [[1, {}]]}), SourceError, "native"),
        (200, {"Date": formatdate(START - 60, usegmt=True)}, matrix(), SourceError, "clock is 2m short"),
        (200, {"Content-Encoding": "gzip"}, gzip.compress(b" " * (MOST_BYTES + 1)), ResultTooLarge, "6 MiB"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_bad_answer_fails_in_the_right_way(stand_in, status, headers, body, error, message):
    stand_in.answer = status, headers, body
    with pytest.raises(SourceError, match=message) as raised:
        read(stand_in.url, timeout=0.3 if body in ("hang", "trickle") else 10)
    assert type(raised.value) is error
    wait_until(lambda: "source-p" not in [thread.name for thread in threading.enumerate()], 5)


def test_stale_markers_and_repeated_times_are_dropped_and_notes_are_no_warnings(stand_in):
    values = [[START, "1"], [START + 1, "NaN"], [START + 2, "3"], [START + 2, "2"], [START + 3, "1e+17"]]
    series = {"metric": {"a": "1"}, "values": values}, {"metric": {"a": "2"}, "values": [[START, "NaN"]]}
    stand_in.answer = 200, {}, matrix(*series, infos=["a note"], isPartial=False)
    (found,) = read(stand_in.url)
    assert ((found.times - START).tolist(), found.values.tolist()) == ([0, 2, 3], [1, 3, 1e17])


def test_closing_ends_a_request_and_a_dead_server_is_named(stand_in):
    stand_in.answer = 200, {}, "hang"
    api = QueryApi(PrometheusSettings("p", stand_in.url))
    threading.Thread(target=lambda: (wait_until(lambda: stand_in.requests), api.close())).start()
    for _ in range(2):
        with pytest.raises(SourceError, match="was closed"):
            api.raw_samples("x", (START, START + 1), time.monotonic() + 60)
    with pytest.raises(SourceError, match=r"cannot read from source p: .*refused"):
        read(f"http://127.0.0.1:{free_port()}")
