"""The HTTP server, on a thread and an event loop of its own."""

import asyncio
import contextlib
import errno
import logging
import socket
import sys
import threading
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError

from rarewatch.errors import RarewatchError
from rarewatch.settings import Address
from rarewatch.web.registry import SnapshotRegistry
from rarewatch.web.server.access import Access
from rarewatch.web.server.connections import Connections
from rarewatch.web.server.routes import make_app

log = logging.getLogger(__name__)

_HANDSHAKE_TIMEOUT = 10.0
_SWITCH_INTERVAL = 0.0005
"""A scrape gives up the GIL at each of a few hundred system calls. While a poll is busy, Python's
default makes it wait 5 ms each time to get it back."""

_CURES = {
    errno.EADDRINUSE: "Stop the program that has this port, or choose another with `listen` or --listen.",
    errno.EACCES: "Choose a port from 1024 up with `listen` or --listen.",
}


class WebServer:
    def __init__(self, board: SnapshotRegistry, listen: Address, web_config: Path | None = None) -> None:
        self._board = board
        self._listen = listen
        self._web_config = web_config
        self._connections = Connections()
        self._stopping = asyncio.Event()
        self._running: tuple[asyncio.AbstractEventLoop, threading.Thread] | None = None

    def start(self) -> str:
        """The URL served, with the real port when 0 was asked for."""
        access = Access(self._web_config)
        app = make_app(self._board, access, self._connections)
        listener = _bind(self._listen)
        url = f"{'https' if access.current().tls else 'http'}://{_authority(self._listen.host, listener)}"
        sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_INTERVAL))
        loop = asyncio.new_event_loop()

        def run() -> None:
            with listener, asyncio.Runner(loop_factory=lambda: loop) as runner:
                runner.run(self._serve(app, listener, access))

        thread = threading.Thread(target=run, name="web", daemon=True)
        thread.start()
        self._running = loop, thread
        return url

    def stop(self) -> None:
        """Responses under way are cut off."""
        if self._running:
            (loop, thread), self._running = self._running, None
            loop.call_soon_threadsafe(self._stopping.set)
            thread.join(2)

    async def _serve(self, app: web.Application, listener: socket.socket, access: Access) -> None:
        log.addFilter(_is_our_fault)
        runner = web.AppRunner(
            app,
            access_log=None,
            logger=log,
            handler_cancellation=True,
            shutdown_timeout=0.1,
            auto_decompress=False,
            # The address of a series page holds all its labels, escaped.
            max_line_size=2**16,
            max_headers=64,
        )
        await runner.setup()
        assert runner.server is not None
        accepting = asyncio.create_task(self._accept(runner.server, listener, access))
        await self._stopping.wait()
        accepting.cancel()
        self._connections.drop_all()
        await runner.cleanup()

    async def _accept(self, server: web.Server, listener: socket.socket, access: Access) -> None:
        """By hand, so that a client counts before its TLS handshake and meets the newest certificate."""
        loop = asyncio.get_running_loop()

        async def greet(client: socket.socket) -> None:
            tls = access.current().tls
            with contextlib.suppress(OSError):
                await loop.connect_accepted_socket(
                    server, client, ssl=tls, ssl_handshake_timeout=_HANDSHAKE_TIMEOUT if tls else None
                )

        greetings: set[asyncio.Task[None]] = set()
        while True:
            try:
                client, _ = await loop.sock_accept(listener)
            except OSError as error:
                log.warning("Cannot accept a connection: %s.", error.strerror)
                await asyncio.sleep(0.1)
                continue
            self._connections.admit(client)
            greeting = asyncio.create_task(greet(client))
            greetings.add(greeting)
            greeting.add_done_callback(greetings.discard)
            # While clients are queueing, sock_accept never lets the loop run.
            await asyncio.sleep(0)


def _bind(address: Address) -> socket.socket:
    """`::` takes IPv4 too. Of a name's addresses, IPv4 is preferred."""
    try:
        if address.host == "::" and socket.has_dualstack_ipv6():
            listener = socket.create_server(
                ("::", address.port), family=socket.AF_INET6, backlog=1024, dualstack_ipv6=True
            )
        else:
            found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
            family, *_, where = min(found, key=lambda choice: choice[0] != socket.AF_INET)
            listener = socket.create_server(where, family=family, backlog=1024)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        cure = _CURES.get(
            getattr(error, "errno", 0),
            "Set `listen` or --listen to an address of this machine, such as 127.0.0.1:9817.",
        )
        raise RarewatchError(f"Cannot listen on {address.host}:{address.port}: {cause}. {cure}") from None
    listener.setblocking(False)
    return listener


def _authority(host: str, listener: socket.socket) -> str:
    return f"{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A malformed request gets its 400. Its traceback would quote it, credentials and all, in the log."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))
