"""A TCP proxy that can go silent, as a network does when it drops packets without a word."""

import socket
import threading
from contextlib import ExitStack, suppress

import pytest


class Proxy:
    """Forwards `port` to a loopback port. A connection that has met the silence stays silent for good."""

    def __init__(self, upstream):
        self.upstream = upstream
        self.accepted = 0
        self.requests = 0
        """Packets from clients, which is the number of round trips while queries are short."""
        self._silent = False
        self._sockets = []
        self._lost = set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def go_silent(self):
        self._silent = True
        self._lost.update(self._sockets)

    def recover(self):
        """Let new connections through."""
        self._silent = False

    def close(self):
        for end in [self._listener, *self._sockets]:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                self.accepted += 1
                self._sockets.append(client)
                if not self._silent:
                    self._join(client)

    def _join(self, client):
        try:
            server = socket.create_connection(("127.0.0.1", self.upstream))
        except OSError:
            client.close()
            return
        self._sockets.append(server)
        for origin, target in ((client, server), (server, client)):
            target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._copy, args=(origin, target, origin is client), daemon=True).start()

    def _copy(self, origin, target, from_client):
        with suppress(OSError):
            while (data := origin.recv(65536)) and origin not in self._lost:
                self.requests += from_client
                target.sendall(data)
        if origin not in self._lost:
            with suppress(OSError):
                target.shutdown(socket.SHUT_RDWR)


@pytest.fixture
def proxy():
    """`proxy(port)` starts a Proxy in front of that port."""
    with ExitStack() as stack:
        yield lambda upstream: stack.enter_context(Proxy(upstream))
