"""Recording receivers on loopback: HTTP, with scripted failures, and SMTP."""

import email
import email.policy
import json
import threading
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.servers.process import free_port


@dataclass
class Reply:
    status: int = 200
    headers: dict = field(default_factory=dict)
    body: str = "ok"


@dataclass
class Request:
    path: str
    headers: object
    payload: object


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        webhook = self.server.webhook
        length = int(self.headers.get("Content-Length", 0))
        if len(body := self.rfile.read(length)) < length:
            return
        request = Request(self.path, self.headers, json.loads(body))
        webhook.requests.append(request)
        reply = webhook.script.popleft() if webhook.script else webhook.answer(request)
        with suppress(OSError):
            if reply == "hang":
                self.server.closing.wait()
            elif reply == "drip":
                self.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
                while not self.server.closing.wait(0.05):
                    self.wfile.write(b"z")
            elif reply != "close":
                self._reply(request, reply if isinstance(reply, Reply) else Reply(reply))

    def _reply(self, request, reply):
        if reply.status < 300:
            self.server.webhook.payloads.append(request.payload)
        self.send_response(reply.status)
        for name, value in {**reply.headers, "Content-Length": len(reply.body.encode())}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(reply.body.encode())

    def log_message(self, *arguments):
        pass


class Webhook:
    """`requests` holds every POST, and `payloads` the bodies of those that were accepted.

    An answer is a status, a Reply, "hang", "drip" or "close". `fail(503, "hang")` scripts the next
    ones; after them, `answer(request)` decides.
    """

    def __init__(self, tls=None):
        self.port = 0
        self.tls = tls
        self.requests = []
        self.payloads = []
        self.script = deque()
        self.answer = lambda request: 200
        self._server = None

    @property
    def url(self):
        return f"{'https' if self.tls else 'http'}://127.0.0.1:{self.port}/hook"

    def fail(self, *answers):
        self.script.extend(answers)

    def alerts(self, status=None, **labels):
        """The alerts of the accepted version 4 payloads, in order."""
        return [
            alert
            for payload in list(self.payloads)
            for alert in payload["alerts"]
            if status in (None, alert["status"]) and labels.items() <= alert["labels"].items()
        ]

    def start(self):
        self._server = server = ThreadingHTTPServer(("127.0.0.1", self.port), _Handler)
        server.webhook, server.closing = self, threading.Event()
        if self.tls:
            server.socket = self.tls.wrap_socket(server.socket, server_side=True)
        self.port = server.server_address[1]
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def stop(self):
        if server := self._server:
            self._server = None
            server.shutdown()
            server.closing.set()
            server.server_close()


class Mailbox:
    """An SMTP server. With a TLS context it demands STARTTLS."""

    def __init__(self, tls=None):
        from aiosmtpd.controller import Controller

        self.port = free_port()
        self.messages = []
        self._controller = Controller(
            self,
            hostname="127.0.0.1",
            port=self.port,
            tls_context=tls,
            require_starttls=bool(tls),
            ready_timeout=30,
        )

    async def handle_DATA(self, server, session, envelope):
        self.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def start(self):
        self._controller.start()
        return self

    def stop(self):
        self._controller.stop()


@pytest.fixture
def webhook():
    server = Webhook().start()
    yield server
    server.stop()
