"""Posting JSON to one URL, with credentials and a deadline for the whole attempt."""

import json
import ssl
import threading
import time
from contextlib import suppress
from datetime import UTC
from email.utils import parsedate_to_datetime
from functools import cache
from pathlib import Path
from typing import Any

import httpx

from rarewatch import __version__
from rarewatch.errors import RarewatchError
from rarewatch.notify.senders.base import BatchError, SendError, error_for_status
from rarewatch.redaction import MASK, redact, remember_secret
from rarewatch.secret_file import SecretFileError, read_secret_file
from rarewatch.settings import Receiver
from rarewatch.sockets import SocketCutter

_system_trust = cache(ssl.create_default_context)


def trusted_certificates(ca_file: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file) if ca_file else _system_trust()
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise RarewatchError(f"cannot use the ca_file {ca_file}: {cause}") from None


def _read_secret(path: Path) -> str:
    try:
        secret = read_secret_file(path).strip()
    except SecretFileError as error:
        raise SendError(str(error)) from None
    if not secret or not secret.isprintable():
        raise SendError(f"{path} must hold the secret alone, on one line")
    remember_secret(secret)
    return secret


def _http_time(text: str) -> float | None:
    try:
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


class HttpEndpoint:
    """One URL that JSON is posted to.

    Each attempt opens its own connection, so that no connection goes stale or outlives a reload.
    """

    def __init__(self, url: httpx.URL, receiver: Receiver, deadline: float) -> None:
        self.clock_offset = 0.0
        """How far the server's clock was ahead of ours at its last answer; up to a second too low."""
        self._url = url
        self._receiver = receiver
        self._deadline = deadline
        self._trust = trusted_certificates(receiver.ca_file)
        self._lock = threading.Lock()
        self._socket: SocketCutter | None = None
        self._overdue = self._aborted = False
        try:
            self._credentials()
        except SendError as error:
            raise RarewatchError(str(error)) from None

    def post(self, payload: object) -> None:
        headers, auth = self._credentials()
        self._overdue = False
        # The timeout of httpx is for each read, so it never stops a receiver that answers byte by byte.
        timer = threading.Timer(self._deadline, self._cut)
        timer.daemon = True
        timer.start()
        response = None
        try:
            with (
                httpx.Client(verify=self._trust, timeout=self._deadline, auth=auth) as client,
                client.stream(
                    "POST",
                    self._url,
                    content=json.dumps(payload),
                    headers=headers,
                    extensions={"trace": self._hold_socket},
                ) as response,
            ):
                self._check_response(response)
        except (httpx.HTTPError, OSError) as error:
            if self._overdue or isinstance(error, httpx.TimeoutException):
                failure = BatchError if self._socket else SendError
                raise failure(f"no answer within {self._deadline:g}s") from None
            raise SendError(self._masked(str(error)) or type(error).__name__) from None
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
        self._aborted = True
        self._cut()

    def _credentials(self) -> tuple[httpx.Headers, tuple[str, str] | None]:
        """Return the headers and the login. Secret files are read each time, so they can be rotated."""
        receiver = self._receiver
        headers = httpx.Headers(
            {
                "Content-Type": "application/json",
                "Accept-Encoding": "identity",
                "User-Agent": f"rarewatch/{__version__}",
            },
            encoding="utf-8",
        )
        for name, value in receiver.headers.items():
            headers[name] = value.strip()
        if receiver.bearer_token_file:
            headers["Authorization"] = f"Bearer {_read_secret(receiver.bearer_token_file)}"
        if not (basic := receiver.basic_auth):
            return headers, None
        password = _read_secret(basic.password_file) if basic.password_file else basic.password
        return headers, (basic.username, password or "")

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

    def _check_response(self, response: httpx.Response) -> None:
        now = time.time()
        server_time = _http_time(response.headers.get("Date", "")) or now
        self.clock_offset = server_time - now
        if response.is_success:
            return
        wait = response.headers.get("Retry-After", "")
        retry_after = float(wait) if wait.isdecimal() else (_http_time(wait) or server_time) - server_time
        detail = b""
        if response.is_client_error:
            with suppress(httpx.HTTPError):
                detail = next(response.iter_raw(8192), b"")
        raise error_for_status(
            response.status_code, self._masked(detail.decode(errors="replace")), max(retry_after, 0.0)
        )

    def _masked(self, text: str) -> str:
        """Mask the URL's path and query and the header values, which servers quote in their errors."""
        path = self._url.raw_path.decode()
        for part in (path, self._url.path, self._url.query.decode(), *self._receiver.headers.values()):
            if len(part) > 3:
                text = text.replace(part, MASK)
        return " ".join(redact(text).split())[:200]
