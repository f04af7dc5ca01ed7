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
from rarewatch.http_access import HttpAccess, Proxy, proxy_for
from rarewatch.redaction import MASK, redact, remember_secret
from rarewatch.secret_file import read_secret_file
from rarewatch.sockets import SocketCutter


class HttpFailure(RarewatchError):
    """A request got no whole answer, or could not be made. Secrets are masked in the message."""


class HttpTimeout(HttpFailure):
    """The deadline passed."""

    def __init__(self, deadline: float, route: str, connected: bool) -> None:
        super().__init__(f"no answer within {deadline:g}s{route}")
        self.connected = connected


def tls_context(ca_file: Path | None, *, empty: bool = False) -> ssl.SSLContext:
    """Return a new context that trusts the certificates in this file, or else, unless `empty`, the system's.

    It checks a server as curl does. Python's default context differs by version: before 3.13 it cannot
    trust an intermediate authority alone, and from 3.13 it refuses one made by plain `openssl req -x509`.
    """
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    if ca_file:
        context.load_verify_locations(ca_file)
    elif not empty:
        context.load_default_certs()
    return context


def tls_context_for_requests(verify: bool | str) -> ssl.SSLContext:
    """requests adds authorities to the context itself: the file or folder in `verify`, or else certifi's."""
    return tls_context(None, empty=verify is not True)


_shared_context = cache(tls_context)


def trusted_certificates(ca_file: Path | None) -> ssl.SSLContext:
    try:
        return tls_context(ca_file) if ca_file else _shared_context(None)
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise RarewatchError(f"cannot use the ca_file {ca_file}: {cause}") from None


def route_through(proxy: Proxy | None) -> str:
    """Return the words to add to an error, because the proxy may be its cause."""
    return f" (through {proxy})" if proxy else ""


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
        self.route = ""
        """What to add to an error, if the last request went through a proxy."""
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
        transport = self._transport()
        self._overdue = False
        # The timeout of httpx is for each read, so it never stops a server that answers byte by byte.
        timer = threading.Timer(deadline, self._cut)
        timer.daemon = True
        timer.start()
        response = None
        try:
            with (
                httpx.Client(transport=transport, trust_env=False, timeout=deadline, auth=auth) as client,
                client.stream(
                    "POST", self._url, content=content, headers=sent, extensions={"trace": self._hold_socket}
                ) as response,
            ):
                yield response
        except Exception as error:
            # httpx lets the errors of its optional SOCKS package through.
            if not isinstance(error, httpx.HTTPError | OSError) and "socksio" not in type(error).__module__:
                raise
            if self._overdue or isinstance(error, httpx.TimeoutException):
                raise HttpTimeout(deadline, self.route, connected=self._socket is not None) from None
            raise HttpFailure((self.masked(str(error)) or type(error).__name__) + self.route) from None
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

    def _transport(self) -> httpx.HTTPTransport:
        try:
            proxy = proxy_for(str(self._url))
        except RarewatchError as error:
            raise HttpFailure(str(error)) from None
        self.route = route_through(proxy)
        if not proxy:
            return httpx.HTTPTransport(verify=self._trust)
        proxy_trust = trusted_certificates(None) if proxy.url.lower().startswith("https:") else None
        try:
            return httpx.HTTPTransport(
                verify=self._trust, proxy=httpx.Proxy(proxy.url, ssl_context=proxy_trust)
            )
        except ImportError:
            raise HttpFailure(proxy.lacks("socksio")) from None
        except (httpx.InvalidURL, ValueError):
            raise HttpFailure(f"cannot use {proxy}; check its host") from None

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
