import contextlib
import logging
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from rarewatch.errors import RarewatchError
from rarewatch.settings import Address
from rarewatch.web.server import connections
from rarewatch.web.server.server import WebServer
from tests.servers.process import is_listening, wait_until

SCRAPE = b"GET /metrics HTTP/1.1\r\nHost: test\r\n\r\n"


@pytest.fixture
def connect(site):
    """A raw client that sends this and reads nothing."""
    with contextlib.ExitStack() as stack:

        def open_(sent=b""):
            client = stack.enter_context(socket.socket())
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
            client.settimeout(30)
            client.connect(site.address)
            client.sendall(sent)
            return client

        yield open_


def read_to_the_end(client):
    """Up to the end of a chunked response, or to where the server hung up."""
    data = bytearray()
    with contextlib.suppress(ConnectionError):
        while not data.endswith(b"\r\n0\r\n\r\n") and (chunk := client.recv(2**20)):
            data += chunk
    return data


def show_large(site):
    """About 28 MB of metrics, far more than the kernel buffers."""
    site.show({f"{i:0900}": (0, 10**6) for i in range(4000)})


def test_health_follows_the_state_and_readiness_the_daemon(site):
    assert [site.get(path).status_code for path in ("/-/healthy", "/-/ready")] == [200, 200]

    site.set_status(state_error="postgresql://u:hunter2@db is full")
    assert site.get("/-/alive").status_code == 200
    response = site.get("/-/healthy")
    assert (response.status_code, site.get("/-/ready").status_code) == (503, 200)
    assert "u:***@db is full" in response.text

    site.set_status(state_error=None, ready=False)
    assert [site.get(path).status_code for path in ("/-/healthy", "/-/ready")] == [200, 503]
    site.set_status(ready=True, standby=True)
    assert [site.get(path).status_code for path in ("/-/healthy", "/-/ready")] == [200, 503]
    assert "standby" in site.get("/-/ready").text


@pytest.mark.parametrize(
    ("accepted", "encoding"),
    [
        ("gzip", "gzip"),
        ("br, GZIP;q=0.5, zstd", "gzip"),
        ("gzip;q=0", None),
        ("gzip; q=0.0, identity", None),
        ("identity", None),
    ],
)
def test_metrics_are_compressed_only_for_those_who_ask(site, accepted, encoding):
    site.show({f"l{i}": (0, i) for i in range(500)})
    response = site.get("/metrics", headers={"Accept-Encoding": accepted})

    assert response.headers.get("Content-Encoding") == encoding
    assert response.headers["Content-Type"] == "text/plain; version=0.0.4; charset=utf-8"
    assert response.content.startswith(site.registry.metrics_text())


def test_nothing_can_be_changed_and_head_has_no_body(site):
    assert site.client.post("/").status_code == 405
    assert site.client.head("/metrics").content == b""
    assert site.get("/-/ready").status_code == 200


def test_a_port_in_use_is_refused_with_the_cure(site):
    with pytest.raises(RarewatchError, match=r"Cannot listen on 127.0.0.1:\d+: .*in use\. Stop .*--listen"):
        WebServer(site.registry, Address(*site.address), None).start()


def test_stopping_frees_the_port_even_with_a_stalled_client(site, connect):
    show_large(site)
    connect(SCRAPE).recv(1)
    site.server.stop()

    assert not is_listening(site.address[1])
    again = WebServer(site.registry, Address(*site.address), None)
    assert again.start() == site.url
    again.stop()


def test_idle_clients_are_dropped_to_let_a_scrape_in(site, connect, monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 20)
    clients = [connect(b"GET /metr" if index % 2 else b"") for index in range(100)]

    assert site.get("/metrics").status_code == 200
    assert all(read_to_the_end(client) == b"" for client in clients[:80])


def test_a_client_that_never_finishes_its_request_is_dropped(connect, monkeypatch):
    monkeypatch.setattr(connections, "IDLE_TIMEOUT", 0.2)
    assert read_to_the_end(connect(b"GET / HTTP/1.1\r\nHost:")) == b""


def test_clients_that_stop_reading_cannot_pin_memory_or_starve_a_scrape(site, connect, caplog):
    show_large(site)
    stalled = []
    for _ in range(40):
        stalled.append(connect(SCRAPE))
        stalled[-1].recv(1)

    whole = site.get("/metrics", headers={"Accept-Encoding": "identity"}).content
    assert whole.startswith(site.registry.metrics_text())
    kept = [read_to_the_end(client).endswith(b"\r\n0\r\n\r\n") for client in stalled]
    assert kept[-1] and not any(kept[:20])
    assert [record for record in caplog.records if record.levelno >= logging.WARNING] == []


def test_slow_pages_do_not_hold_up_a_scrape(site):
    site.show({"a": (0, 1)})
    entered, released, trend = threading.Event(), threading.Event(), site.registry.trend

    def blocked(*arguments):
        entered.set()
        released.wait(60)
        return trend(*arguments)

    site.registry.trend = blocked
    with ThreadPoolExecutor(10) as pool:
        pages = [pool.submit(site.get, "/monitors/links/series?link=a") for _ in range(10)]
        wait_until(entered.is_set)
        try:
            assert httpx.get(f"{site.url}/metrics", trust_env=False, timeout=20).status_code == 200
            assert not any(page.done() for page in pages)
        finally:
            released.set()
        assert {page.result().status_code for page in pages} == {200}


def test_a_malformed_request_is_refused_and_not_quoted_in_the_log(connect, caplog):
    caplog.set_level(logging.DEBUG)
    client = connect(b"GET / HTTP/1.1\r\nHost: a\r\nAuthorization Basic c2VjcmV0\r\n\r\n")

    assert b" 400 " in read_to_the_end(client)
    assert "c2VjcmV0" not in caplog.text
