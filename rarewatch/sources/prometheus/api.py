"""Asks a server for raw samples over Prometheus's HTTP API, and refuses any answer that is not whole."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from http import HTTPStatus
from typing import Any
from urllib.parse import urlencode

import httpx
import orjson

from rarewatch.display import format_duration
from rarewatch.errors import RarewatchError
from rarewatch.http_client import HttpClient, HttpFailure, HttpTimeout, http_time, trusted_certificates
from rarewatch.sources.base import Span
from rarewatch.sources.errors import ResultTooLarge, SourceError, SourceTimeout
from rarewatch.sources.prometheus.matrix import RawSeries, series_in, split_answer
from rarewatch.sources.prometheus.source_type import PrometheusSettings

MOST_BYTES = 6 * 2**20
"""Of one answer, once it is decompressed. Counting its samples takes about forty times as much memory."""
_BYTES_A_SERIES, _MOST_BYTES_EVER = 1500, 24 * 2**20
"""A selector with many series may have larger answers. Otherwise its slices would be mostly labels."""
_MOST_ERROR_BYTES = 8192
_HEADERS = {"Content-Type": "application/x-www-form-urlencoded", "Accept-Encoding": "gzip"}
_WHOLE_AND_RAW = {
    # For Thanos.
    "partial_response": "false",
    "dedup": "true",
    "max_source_resolution": "0s",
    # For VictoriaMetrics.
    "deny_partial_response": "1",
    "nocache": "1",
}
_OVER_A_LIMIT = ("too many", "exceed", "limit", "more than", "-search.max", "resourceexhausted")
_LATE_ERROR = b'{"status":"error","errorType":"422"'
"""VictoriaMetrics streams its answer. If it then meets a limit, this follows a 200 and a partial result."""


class QueryApi:
    """One server's `/api/v1/query`. Any thread may call it."""

    def __init__(self, settings: PrometheusSettings) -> None:
        self._settings = settings
        try:
            url = httpx.URL(settings.url)
            self._url = url.copy_with(path=f"{url.path.rstrip('/')}/api/v1/query")
            self._trust = trusted_certificates(settings.ca_file)
        except (httpx.InvalidURL, UnicodeError):
            raise SourceError(f"source {settings.name}: `prometheus` is no usable URL") from None
        except RarewatchError as error:
            raise SourceError(f"source {settings.name}: {error}") from None
        self._lock = threading.Lock()
        self._requests: dict[HttpClient, Future[bytearray]] = {}
        self._closed = False
        self._series_found: dict[str, int] = {}

    def raw_samples(self, selector: str, span: Span, until: float) -> list[RawSeries]:
        """`until` is the deadline, by `time.monotonic`. Raises SourceError."""
        # Some servers leave out the start of a range and others do not. So ask for more, and filter.
        form = {"query": f"{selector}[{span[1] - span[0] + 1}s]", "time": str(span[1])}
        client = HttpClient(self._url, self._settings, self._trust)
        most = min(max(MOST_BYTES, _BYTES_A_SERIES * self._series_found.get(selector, 0)), _MOST_BYTES_EVER)
        body = self._wait_for_body(client, lambda: self._post(client, form, most, until), until)
        try:
            document, samples = split_answer(body)
            self._series_found[selector] = len(samples)
            return series_in(self._result_in(document, client), samples, span)
        except (ValueError, TypeError, LookupError, AttributeError):
            raise SourceError(
                "the answer is not that of Prometheus's query API; check the source's `prometheus`, "
                "and that no login page stands before it"
            ) from None

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for client, answer in self._requests.items():
                if not answer.done():
                    answer.set_exception(self._closed_error())
                client.abort()

    def _wait_for_body(self, client: HttpClient, post: Callable[[], bytearray], until: float) -> bytearray:
        """The request has a thread of its own, because nothing can interrupt the look-up of a host name."""
        answer: Future[bytearray] = Future()

        def request() -> None:
            try:
                outcome: bytearray | Exception = post()
            except Exception as error:
                outcome = error
            with self._lock:
                if answer.done():
                    return
                if isinstance(outcome, Exception):
                    answer.set_exception(outcome)
                else:
                    answer.set_result(outcome)

        with self._under_way(client, answer):
            threading.Thread(target=request, name=f"source-{self._settings.name}", daemon=True).start()
            try:
                return answer.result(until - time.monotonic())
            except (TimeoutError, HttpTimeout):
                raise self._timeout_error() from None
            except HttpFailure as error:
                raise SourceError(f"cannot read from source {self._settings.name}: {error}") from None

    @contextmanager
    def _under_way(self, client: HttpClient, answer: Future[bytearray]) -> Iterator[None]:
        with self._lock:
            if self._closed:
                raise self._closed_error()
            self._requests[client] = answer
        try:
            yield
        finally:
            client.abort()
            with self._lock:
                del self._requests[client]

    def _post(self, client: HttpClient, form: dict[str, str], most: int, until: float) -> bytearray:
        seconds = max(until - time.monotonic(), 0.001)
        content = urlencode(form | _WHOLE_AND_RAW | {"timeout": f"{seconds + 1:.0f}s"})
        with client.post(content, _HEADERS, seconds) as response:
            most, body = most if response.is_success else _MOST_ERROR_BYTES, bytearray()
            for chunk in response.iter_bytes():
                body += chunk
                if len(body) > most:
                    break
        if time.monotonic() >= until:
            raise self._timeout_error()  # A body that ends with its connection may have been cut short.
        if not response.is_success:
            raise self._error_for(response.status_code, body, client)
        if (at := body.find(_LATE_ERROR, -_MOST_ERROR_BYTES)) > 0:
            raise self._error_for(HTTPStatus.UNPROCESSABLE_ENTITY, body[at:], client)
        if len(body) > most:
            raise ResultTooLarge(f"the answer is over {most // 2**20} MiB; narrow the selectors")
        # The header has whole seconds. A server that is behind would give an empty answer, not an error.
        end = int(form["time"])
        if (behind := end - (http_time(response.headers.get("Date", "")) or end)) > 1:
            raise SourceError(
                f"the server's clock is {format_duration(behind)} short of the time that was asked for; "
                "set its clock or this machine's, or raise `lag`"
            )
        return body

    def _error_for(self, status: int, body: bytearray, client: HttpClient) -> SourceError:
        detail, error_type = body.decode(errors="replace"), ""
        with suppress(ValueError, TypeError, LookupError, AttributeError):
            document = orjson.loads(body)
            detail, error_type = str(document["error"]), document.get("errorType")
        message = f"the server answered HTTP {status}"
        with suppress(ValueError):
            message += f" {HTTPStatus(status).phrase}"
        if status in (401, 403, 407):
            return SourceError(f"{message}; check the source's credentials and `headers`")
        if 300 <= status < 400:
            return SourceError(f"{message}; redirects are not followed, so give the final URL")
        if status in (404, 405):
            return SourceError(f"{message}; `prometheus` must be the URL that stands before /api/v1/query")
        if detail.strip() and not detail.lstrip().startswith("<"):
            message += f": {client.masked(detail, 500)}"
        words = detail.lower()
        if error_type == "timeout" or status == 504 or "timeout exceeded" in words or "deadline" in words:
            return SourceTimeout(message)
        over_a_limit = status in (400, 500) and any(word in words for word in _OVER_A_LIMIT)
        return ResultTooLarge(message) if status in (413, 422) or over_a_limit else SourceError(message)

    def _result_in(self, document: Any, client: HttpClient) -> Any:
        if document["status"] != "success":
            raise SourceError(f"the server reports an error: {client.masked(str(document['error']))}")
        if document.get("warnings") or document.get("isPartial"):
            cause = client.masked("; ".join(document.get("warnings") or ["isPartial"]))
            raise SourceError(
                f"the server says that its answer may be partial ({cause}); counting waits for a whole one, "
                "and loses nothing"
            )
        if document["data"]["resultType"] != "matrix":
            raise ValueError
        return document["data"]["result"] or []

    def _timeout_error(self) -> SourceTimeout:
        return SourceTimeout(
            f"source {self._settings.name} gave no whole answer within its `timeout` of "
            f"{format_duration(self._settings.timeout)}; check the server, or raise `timeout`"
        )

    def _closed_error(self) -> SourceError:
        return SourceError(f"source {self._settings.name} was closed, for a reload or a shutdown")
