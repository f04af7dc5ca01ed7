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
"""Seconds between thread switches. A scrape releases the GIL at each of a few hundred system calls.
With Python's default, it would wait 5 ms each time to get the GIL back from a busy poll."""

_CURES = {
    errno.EADDRINUSE: "Stop the program that has this port, or choose another with `listen` or --listen.",
    errno.EACCES: "Choose a port from 1024 up with `listen` or --listen.",
}


class WebServer:
    """Serves the metrics, the API and the pages from a SnapshotRegistry, on a background thread."""

    def __init__(self, registry: SnapshotRegistry, listen: Address, web_config: Path | None = None) -> None:
        self._registry = registry
        self._listen = listen
        self._web_config = web_config
        self._connections = Connections()
        self._stopping = asyncio.Event()
        self._running: tuple[asyncio.AbstractEventLoop, threading.Thread] | None = None

    def start(self) -> str:
        """Start serving and return the URL. If port 0 was asked for, the URL has the port that was chosen."""
        access = Access(self._web_config)
        app = make_app(self._registry, access, self._connections)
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
        """Stop serving. Responses that are still being sent are cut off."""
        if self._running:
            (loop, thread), self._running = self._running, None
            loop.call_soon_threadsafe(self._stopping.set)
            thread.join(2)

    async def _serve(self, app: web.Application, listener: socket.socket, access: Access) -> None:
        log.addFilter(_is_server_error)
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
        """Accept connections here instead of in aiohttp.

        This way a client counts toward the limits before its TLS handshake, and gets the newest certificate.
        """
        loop = asyncio.get_running_loop()

        async def handshake(client: socket.socket) -> None:
            tls = access.current().tls
            with contextlib.suppress(OSError):
                await loop.connect_accepted_socket(
                    server, client, ssl=tls, ssl_handshake_timeout=_HANDSHAKE_TIMEOUT if tls else None
                )

        handshakes: set[asyncio.Task[None]] = set()
        while True:
            try:
                client, _ = await loop.sock_accept(listener)
            except OSError as error:
                log.warning("Cannot accept a connection: %s.", error.strerror)
                await asyncio.sleep(0.1)
                continue
            self._connections.admit(client)
            task = asyncio.create_task(handshake(client))
            handshakes.add(task)
            task.add_done_callback(handshakes.discard)
            # Let other tasks run: sock_accept does not yield while clients are queueing.
            await asyncio.sleep(0)


def _bind(address: Address) -> socket.socket:
    """Open the listening socket. `::` accepts IPv4 too. If a name has several addresses, IPv4 wins."""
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


def _is_server_error(record: logging.LogRecord) -> bool:
    """Keep errors that a client caused out of the log.

    A malformed request is answered with 400. Its traceback would quote the request, with any credentials.
    """
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))
