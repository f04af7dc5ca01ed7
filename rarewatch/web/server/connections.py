"""Limits the sockets, time and memory that slow and idle clients can hold.

At a limit, the oldest connection is closed and the new one is accepted. Clients that stay connected therefore
cannot lock a scrape out.
"""

import asyncio
import contextlib
import socket
import struct
from collections.abc import Iterable
from dataclasses import dataclass

from aiohttp import web

MAX_CONNECTIONS = 256
MAX_UNSENT_BYTES = 32 * 2**20
IDLE_TIMEOUT = 60.0
"""Seconds allowed from connecting to the first request, and from each request to the next."""


@dataclass
class _Connection:
    """One client's socket, its idle timer, and the size of the chunk that it has not yet taken."""

    socket: socket.socket
    timer: asyncio.TimerHandle
    unsent: int = 0


class Connections:
    """Tracks the open connections and enforces the limits. Only the event loop's thread may use it."""

    def __init__(self) -> None:
        self._open: dict[int, _Connection] = {}
        """By file descriptor, least recently active first."""

    def admit(self, client: socket.socket) -> None:
        for descriptor in [key for key, known in self._open.items() if known.socket.fileno() < 0]:
            self._drop(descriptor)
        if len(self._open) >= MAX_CONNECTIONS:
            self._drop(next(iter(self._open)))
        self._watch(client)

    def touch(self, request: web.BaseRequest) -> None:
        if connection := self._open.pop(_descriptor(request), None):
            connection.timer.cancel()
            self._watch(connection.socket)

    async def send(
        self, request: web.BaseRequest, response: web.StreamResponse, body: Iterable[bytes]
    ) -> None:
        """Send the response, taking the next chunk of `body` only after the client has read the last."""
        connection = self._open.get(_descriptor(request))
        if connection is None:
            raise ConnectionResetError
        await response.prepare(request)
        try:
            for chunk in body if request.method != "HEAD" else ():
                self._make_room(len(chunk))
                connection.unsent = len(chunk)
                await response.write(chunk)
                connection.unsent = 0
            await response.write_eof()
        finally:
            connection.unsent = 0

    def drop_all(self) -> None:
        for descriptor in list(self._open):
            self._drop(descriptor)

    def _watch(self, client: socket.socket) -> None:
        timer = asyncio.get_running_loop().call_later(IDLE_TIMEOUT, self._drop, client.fileno())
        self._open[client.fileno()] = _Connection(client, timer)

    def _make_room(self, size: int) -> None:
        waiting = {key: known.unsent for key, known in self._open.items() if known.unsent}
        excess = sum(waiting.values()) + size - MAX_UNSENT_BYTES
        for descriptor, unsent in waiting.items():
            if excess > 0:
                self._drop(descriptor)
                excess -= unsent

    def _drop(self, descriptor: int) -> None:
        """Shut the socket down.

        asyncio owns it, and closes it on seeing that, even during a TLS handshake.
        """
        connection = self._open.pop(descriptor)
        connection.timer.cancel()
        with contextlib.suppress(OSError):
            if connection.unsent:
                # Reset the connection. Otherwise the kernel would keep the data that the client has not read.
                connection.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            connection.socket.shutdown(socket.SHUT_RDWR)


def _descriptor(request: web.BaseRequest) -> int:
    client = request.get_extra_info("socket")
    return int(client.fileno()) if client else -1
