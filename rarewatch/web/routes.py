"""Every address that the server answers, and what all responses share."""

import re
from collections.abc import Iterable

from aiohttp import web
from aiohttp.typedefs import Handler

from rarewatch.redaction import redact
from rarewatch.web.access import Access
from rarewatch.web.board import Board
from rarewatch.web.connections import Connections
from rarewatch.web.daemon_metrics import process_text, web_config_text
from rarewatch.web.pieces import Piece, gzip_chunks, plain_chunks

_METRICS = "text/plain; version=0.0.4; charset=utf-8"
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "Server": "rarewatch",
    "Vary": "Accept-Encoding",
    "X-Content-Type-Options": "nosniff",
}
_GZIP = re.compile(r"(?:^|,)\s*gzip\s*(?:;\s*q=(?!0(?:\.0*)?\s*(?:,|$))[\d.]+\s*)?(?:,|$)", re.IGNORECASE)


class _Routes:
    def __init__(self, board: Board, access: Access, connections: Connections) -> None:
        self._board = board
        self._access = access
        self._connections = connections

    @web.middleware
    async def admit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        self._connections.touch(request)
        await self._access.check(request)
        return await handler(request)

    async def add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update({**_HEADERS, **self._access.headers})

    async def metrics(self, request: web.Request) -> web.StreamResponse:
        pieces = [*self._board.metrics_pieces(), process_text()]
        if self._access.path:
            pieces.append(web_config_text(self._access.reload_ok))
        return await self._send(request, 200, _METRICS, pieces)

    async def healthy(self, request: web.Request) -> web.Response:
        if error := self._board.status().state_error:
            return web.Response(status=503, text=f"rarewatch cannot write its state: {redact(error)}\n")
        return web.Response(text="rarewatch is healthy.\n")

    async def ready(self, request: web.Request) -> web.Response:
        status = self._board.status()
        if status.standby:
            return web.Response(status=503, text="rarewatch is on standby: another daemon holds the state.\n")
        if not status.ready:
            return web.Response(status=503, text="rarewatch is not ready yet.\n")
        return web.Response(text="rarewatch is ready.\n")

    async def close(self, app: web.Application) -> None:
        self._access.close()

    async def _send(
        self, request: web.Request, status: int, content_type: str, pieces: Iterable[Piece]
    ) -> web.StreamResponse:
        response = web.StreamResponse(status=status, headers={"Content-Type": content_type})
        if compress := _GZIP.search(request.headers.get("Accept-Encoding", "")):
            response.headers["Content-Encoding"] = "gzip"
        await self._connections.send(request, response, (gzip_chunks if compress else plain_chunks)(pieces))
        return response


def make_app(board: Board, access: Access, connections: Connections) -> web.Application:
    routes = _Routes(board, access, connections)
    app = web.Application(middlewares=[routes.admit])
    app.on_response_prepare.append(routes.add_headers)
    app.on_cleanup.append(routes.close)
    app.router.add_get("/metrics", routes.metrics)
    app.router.add_get("/-/healthy", routes.healthy)
    app.router.add_get("/-/ready", routes.ready)
    return app
