"""The real clients of Trino and ClickHouse, with a real proxy and a CA from openssl.

The server is a stand-in that refuses every login, so a test sees only that a request reached it.
"""

import gc
import ssl
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from rarewatch.sources.errors import SourceError
from tests.notify.test_certificates import plain_ca  # noqa: F401
from tests.notify.test_proxies import remote, variables  # noqa: F401
from tests.sources.sql.engines.conftest import require

pytestmark = [pytest.mark.engines, pytest.mark.usefixtures("variables")]

CA_OPTIONS = {"trino": "verify", "clickhouse": "ca_cert"}


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.reached = True
        self.send_error(403)

    def log_message(self, *_):
        pass


@pytest.fixture(params=CA_OPTIONS)
def engine(request):
    require("trino", "clickhouse_connect")
    return request.param


@pytest.fixture
def reaches(engine, connect, plain_ca):  # noqa: F811
    """`reaches(https, options)` tells whether a request got to the server."""

    def attempt(https=False, options=None, host="127.0.0.1"):
        with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
            server.reached = False
            if https:
                server.socket = plain_ca[0].wrap_socket(server.socket, server_side=True)
            if options is None:
                options = f"{CA_OPTIONS[engine]}={plain_ca[1]}" if https else "secure=false"
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
            with pytest.raises(SourceError) as attempt.failure:
                connect(f"{engine}://me@{host}:{server.server_port}?{options}").fetch("SELECT 1")
            server.shutdown()
            return server.reached

    return attempt


@pytest.mark.usefixtures("remote")
@pytest.mark.parametrize("https", [False, True])
@pytest.mark.parametrize(
    ("no_proxy", "proxied"), [("127.0.0.0/8", False), ("::1/128 127.0.0.1", False), ("0.0.1", True)]
)
def test_no_proxy_decides_who_is_proxied(reaches, monkeypatch, tinyproxy, https, no_proxy, proxied):
    monkeypatch.setenv("HTTPS_PROXY" if https else "HTTP_PROXY", tinyproxy.url)
    monkeypatch.setenv("NO_PROXY", no_proxy)
    assert reaches(https)
    assert bool(tinyproxy.requests()) == proxied


def test_loopback_is_reached_directly(reaches, monkeypatch, tinyproxy):
    monkeypatch.setenv("HTTP_PROXY", tinyproxy.url)
    assert reaches() and not tinyproxy.requests()


@pytest.mark.usefixtures("remote")
def test_a_proxy_that_is_down_is_named_without_its_password(reaches, monkeypatch, refusing_port):
    monkeypatch.setenv("ALL_PROXY", f"http://noc:proxysecret@127.0.0.1:{refusing_port}")
    assert not reaches()
    assert "through the proxy in ALL_PROXY" in str(reaches.failure.value)
    assert "proxysecret" not in str(reaches.failure.value)


@pytest.mark.parametrize("engine", ["clickhouse"], indirect=True)
def test_a_proxy_in_clickhouses_url_is_used(reaches, tinyproxy):
    assert reaches(options=f"http_proxy={tinyproxy.url.replace('@', '%40')}") and tinyproxy.requests()


def test_a_plain_openssl_ca_is_trusted_with_the_defaults_of_python_3_13(
    reaches,
    engine,
    plain_ca,  # noqa: F811
    monkeypatch,
):
    import urllib3

    def strictly(make=urllib3.connection.create_urllib3_context, **options):
        context = make(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(urllib3.connection, "create_urllib3_context", strictly)
    assert reaches(https=True)
    if engine == "trino":
        assert reaches(True, f"verify={plain_ca[1].parent}")


def test_the_certificate_and_its_name_are_checked_by_default(reaches, engine, certificate_files):
    for option in {"verify", CA_OPTIONS[engine]}:
        assert not reaches(True, f"{option}={certificate_files.other_ca}")
        assert "certificate verify failed" in str(reaches.failure.value)
    assert not reaches(True, "secure=true")
    assert not reaches(True, host="localhost")
    assert reaches(True, "secure=true&verify=false")


@pytest.mark.parametrize("option", ["https=true", "use_https=1", "encrypt=yes"])
def test_other_words_for_tls_send_nothing_in_plain_text(reaches, option):
    assert not reaches(options=option)
    assert "SSL" in str(reaches.failure.value)


@pytest.mark.parametrize("engine", ["clickhouse"], indirect=True)
def test_clickhouses_client_keeps_nothing_of_a_connection_that_has_gone(reaches):
    reaches()
    managers = sys.modules["clickhouse_connect.driver.httputil"].all_managers
    before = len(managers)
    for _ in range(5):
        reaches()
    gc.collect()
    assert len(managers) <= before + 1
