"""HTTP requests with credentials and a deadline for the whole exchange, for receivers and for sources."""

import re
import ssl
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC
from email.utils import parsedate_to_datetime
from functools import cache
from pathlib import Path
from typing import Any

import httpx

from rarewatch import __version__
from rarewatch.errors import RarewatchError
from rarewatch.http_access import HttpAccess
from rarewatch.redaction import MASK, redact, remember_secret
from rarewatch.secret_file import read_secret_file
from rarewatch.sockets import SocketCutter

_system_trust = cache(ssl.create_default_context)


class HttpFailure(RarewatchError):
    """A request got no whole answer, or could not be made. Secrets are masked in the message."""


class HttpTimeout(HttpFailure):
    """The deadline passed."""

    def __init__(self, deadline: float, connected: bool) -> None:
        super().__init__(f"no answer within {deadline:g}s")
        self.connected = connected


def trusted_certificates(ca_file: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file) if ca_file else _system_trust()
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise RarewatchError(f"cannot use the ca_file {ca_file}: {cause}") from None


def http_time(text: str) -> float | None:
    """The Unix time in a header such as `Date`, or None if it holds none."""
    try:
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def credentials(access: HttpAccess) -> tuple[dict[str, str], tuple[str, str] | None]:
    """Return the headers and the login. Secret files are read each time, so they can be rotated."""
    headers = {name: value.strip() for name, value in access.headers.items()}
    if access.bearer_token_file:
        headers["Authorization"] = f"Bearer {_read_secret(access.bearer_token_file)}"
    if not (basic := access.basic_auth):
        return headers, None
    password = _read_secret(basic.password_file) if basic.password_file else basic.password
    return headers, (basic.username, password or "")


def _read_secret(path: Path) -> str:
    try:
        secret = read_secret_file(path).strip()
    except RarewatchError as error:
        raise HttpFailure(str(error)) from None
    if not secret or not secret.isprintable():
        raise HttpFailure(f"{path} must hold the secret alone, on one line")
    remember_secret(secret)
    return secret


class HttpClient:
    """Posts to one URL, one request at a time.

    Each request opens its own connection, so that no connection goes stale or outlives a reload.
    """

    def __init__(self, url: httpx.URL, access: HttpAccess, trust: ssl.SSLContext) -> None:
        self._url = url
        self._access = access
        self._trust = trust
        self._lock = threading.Lock()
        self._socket: SocketCutter | None = None
        self._overdue = self._aborted = False

    @contextmanager
    def post(self, content: str, headers: Mapping[str, str], deadline: float) -> Iterator[httpx.Response]:
        """Yield the response with its body unread. The deadline covers reading it. Raises HttpFailure."""
        own_headers, auth = credentials(self._access)
        sent = httpx.Headers({**headers, "User-Agent": f"rarewatch/{__version__}"}, encoding="utf-8")
        for name, value in own_headers.items():
            sent[name] = value
        self._overdue = False
        # The timeout of httpx is for each read, so it never stops a server that answers byte by byte.
        timer = threading.Timer(deadline, self._cut)
        timer.daemon = True
        timer.start()
        response = None
        try:
            with (
                httpx.Client(verify=self._trust, timeout=deadline, auth=auth) as client,
                client.stream(
                    "POST", self._url, content=content, headers=sent, extensions={"trace": self._hold_socket}
                ) as response,
            ):
                yield response
        except (httpx.HTTPError, OSError) as error:
            if self._overdue or isinstance(error, httpx.TimeoutException):
                raise HttpTimeout(deadline, connected=self._socket is not None) from None
            raise HttpFailure(self.masked(str(error)) or type(error).__name__) from None
        finally:
            if response is not None:
                # httpx's response and its stream refer to each other, which would keep the request's body
                # in memory until the next garbage collection. In a flood those add up to hundreds of MB.
                response.stream = httpx.ByteStream(b"")
            timer.cancel()
            timer.join()
            with self._lock:
                if self._socket:
                    self._socket.close()
                self._socket = None

    def abort(self) -> None:
        """Give up the request under way, and start no other. Any thread may call it."""
        self._aborted = True
        self._cut()

    def masked(self, text: str, longest: int = 200) -> str:
        """Mask the URL's path and query and the header values, which servers quote in their errors."""
        path = self._url.raw_path.decode()
        for part in (path, self._url.path, self._url.query.decode(), *self._access.headers.values()):
            if len(part) > 3:
                text = text.replace(part, MASK)
        return re.sub(r"\s+", " ", redact(text)).strip()[:longest]

    def _hold_socket(self, event: str, details: dict[str, Any]) -> None:
        if event.endswith("connect_tcp.complete"):
            with self._lock:
                if self._overdue or self._aborted:
                    details["return_value"].close()
                    raise TimeoutError
                # The cutter keeps a duplicate, which still works after TLS detaches the original socket.
                self._socket = SocketCutter(details["return_value"].get_extra_info("socket").fileno())

    def _cut(self) -> None:
        with self._lock:
            self._overdue = True
            if self._socket:
                self._socket.cut()
