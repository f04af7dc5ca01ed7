"""The `Source` for SQL databases."""

import math
import sys
import threading
import time
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, TypeVar

from sqlalchemy import URL, NullPool, create_engine, make_url
from sqlalchemy.exc import NoSuchModuleError, SQLAlchemyError

from rarewatch.dburl import FILE_BACKENDS, backend_of, missing_driver, normalise_url, url_problem
from rarewatch.monitoring.readings import Key, Readings
from rarewatch.redaction import remember_secret
from rarewatch.secret_file import SecretFileError, read_secret_file
from rarewatch.settings import Monitor
from rarewatch.sources.base import Finding, Span
from rarewatch.sources.errors import SourceError, first_lines
from rarewatch.sources.rows.collector import RowCollector
from rarewatch.sources.rows.column_findings import coarse_type_findings, time_findings
from rarewatch.sources.rows.last_keys import LastKeysByMonitor
from rarewatch.sources.rows.local_times import PolledTimes
from rarewatch.sources.rows.series_collector import ReadingCollector, SeriesCollector
from rarewatch.sources.rows.to_readings import to_readings
from rarewatch.sources.sql.pool import Pool, QueryLimiter
from rarewatch.sources.sql.query import SQLITE_TIMES, compares_times_as_text, parameters_in, statement_problem
from rarewatch.sources.sql.query_run import QueryRun
from rarewatch.sources.sql.sessions import session_class
from rarewatch.sources.sql.sessions.base import Session
from rarewatch.sources.sql.slice_probes import SliceProbes, zone_cure
from rarewatch.sources.sql.source_type import SqlSettings
from rarewatch.sources.sql.standby import ReplayProgress
from rarewatch.sources.sql.tls_options import tls_problem

Result = TypeVar("Result")
Collector = TypeVar("Collector", bound=RowCollector)

_MOST_FETCHED = 2**31 - 2
_CANCEL_GRACE = 0.25
"""Seconds that `close` waits for its cancel requests to be sent, since the process may exit next."""


class Database:
    """A SQL database that monitors read from.

    Any thread may call it. It connects when first asked, and again whenever a connection was lost.
    """

    def __init__(self, source: SqlSettings) -> None:
        self.settings = source
        if problem := url_problem(source.url) or tls_problem(source.url):
            raise SourceError(f"source {source.name}: {problem}")
        remember_secret(source.password or "")
        self._backend = backend_of(source.url)
        try:
            self._session_class = session_class(source.url)
            self._url = self._session_class.url_for_dialect(make_url(normalise_url(source.url)))
            # Hide the options of a SQLite or DuckDB URL from SQLAlchemy, which would warn or refuse them.
            url = URL.create(self._url.drivername) if self._backend in FILE_BACKENDS else self._url
            self._dialect = create_engine(url, poolclass=NullPool).dialect
        except (ImportError, NoSuchModuleError):
            raise SourceError(f"source {source.name}: {missing_driver(source.url)}") from None
        except (SQLAlchemyError, ValueError, TypeError) as error:
            raise SourceError(f"source {source.name}: bad `url`: {first_lines(str(error))}") from None
        self._limiter = QueryLimiter()
        self._pool = Pool(self._connect)
        self._lock = threading.Lock()
        self._runs: set[QueryRun[Any]] = set()
        self._replay_progress: dict[str, ReplayProgress] = {}
        self._asked_servers: dict[str, str] = {}
        """For each monitor, the server that last answered `complete_until`."""
        self._local_times: dict[str, PolledTimes] = {}
        self._last_keys = LastKeysByMonitor()
        self._closed = False

    def read(
        self, monitor: Monitor, span: Span | None = None, keep: Container[Key] | None = None
    ) -> Readings:
        """Run the monitor's query. `span` is a slice's start and end in Unix seconds."""
        rows = self._collect(monitor, monitor.query, span, _collector(monitor, keep))
        return self._to_readings(monitor, rows, span, keep)

    def examine(self, monitor: Monitor, span: Span | None, now: float) -> tuple[Readings, Iterable[Finding]]:
        rows = self._collect(monitor, monitor.query, span, _collector(monitor, None))
        readings = self._to_readings(monitor, rows, span, None)
        return readings, chain(
            coarse_type_findings(monitor, rows, readings),
            time_findings(monitor, rows, readings, now, zone_cure(self.settings)),
            SliceProbes(self, self.settings, monitor, now).findings(readings) if span else (),
        )

    def complete_until(self, monitor: Monitor) -> float:
        if not self._session_class.may_be_standby:
            return math.inf
        # Run it under another name, or this quick query would make the limiter forget a slow monitor.
        self._asked_servers[monitor.name], until = self._run(
            f"{monitor.name} replay", lambda session: (session.server, self._replayed_until(session))
        )
        return until

    def fetch(
        self, query: str, span: Span | None = None, max_rows: int | None = None
    ) -> tuple[list[str], list[Sequence[object]]]:
        """Run any query under the same guards as `read`. More than `max_rows` rows is an error."""
        most = _MOST_FETCHED if max_rows is None else max_rows
        too_many = f"the result has more than {most:,} rows; narrow the query"
        result = self._collect(None, query, span, RowCollector(most, too_many))
        return result.names, result.rows

    def close(self) -> None:
        """Fail the reads that are under way, and cancel their queries."""
        with self._lock:
            self._closed = True
            runs = list(self._runs)
        self._pool.close()
        for run in runs:
            run.abandon(self._closed_error())
        until = time.monotonic() + _CANCEL_GRACE
        for run in runs:
            run.cancel_sent.wait(until - time.monotonic())

    def _replayed_until(self, session: Session) -> float:
        return session.complete_until(self._replay_progress.setdefault(session.server, ReplayProgress()))

    def _require_slice(self, session: Session, monitor: Monitor, span: Span) -> None:
        """A URL may name several servers. Do not read from one that is behind the one that was asked."""
        is_another = self._asked_servers.get(monitor.name, session.server) != session.server
        if is_another and self._replayed_until(session) < span[1] + monitor.lag:
            raise SourceError(
                f"the connection moved to {session.server}, a standby that has not yet replayed this slice; "
                "counting waits for it, and loses nothing"
            )

    def _to_readings(
        self,
        monitor: Monitor,
        result: SeriesCollector | ReadingCollector,
        span: Span | None,
        keep: Container[Key] | None,
    ) -> Readings:
        left_out, local_times = result.finish(), None
        if (zone := self.settings.timezone) != "UTC":
            local_times = self._local_times.setdefault(monitor.name, PolledTimes(zone))
        if keep is not None:
            # The result may hold the known series on top of `max_series`.
            monitor = replace(monitor, max_series=sys.maxsize)
        last_keys = self._last_keys.of(monitor)
        readings = to_readings(
            monitor, result.names, result.rows, result.coarse_types, local_times, span, last_keys
        )
        return replace(readings, series_left_out=left_out) if left_out else readings

    def _collect(self, monitor: Monitor | None, query: str, span: Span | None, rows: Collector) -> Collector:
        def job(session: Session) -> Collector:
            if monitor and span:
                self._require_slice(session, monitor, span)
            session.run(query, span, rows)
            return rows

        self._check_query(query, span)
        return self._run(monitor.name if monitor else "", job)

    def _run(self, monitor: str, job: Callable[[Session], Result]) -> Result:
        run = QueryRun(self.settings, self._limiter, self._pool, monitor, job)
        with self._lock:
            if self._closed:
                raise self._closed_error()
            self._runs.add(run)
        try:
            return run.result()
        except KeyboardInterrupt:
            run.abandon(self._closed_error())
            run.cancel_sent.wait(_CANCEL_GRACE)
            raise
        finally:
            with self._lock:
                self._runs.remove(run)

    def _check_query(self, query: str, span: Span | None) -> None:
        if problem := statement_problem(query, self._backend):
            raise SourceError(problem)
        used = parameters_in(query, self._backend)
        if used and span is None:
            raise SourceError(
                f"the query uses :{max(used)}, but no period was given; write the times into it"
            )
        if compares_times_as_text(query, self._backend):
            raise SourceError(SQLITE_TIMES)

    def _connect(self) -> Session:
        return self._session_class(self.settings, self._dialect, with_password(self._url, self.settings))

    def _closed_error(self) -> SourceError:
        return SourceError(f"source {self.settings.name} was closed, for a reload or a shutdown")


def _collector(monitor: Monitor, keep: Container[Key] | None) -> SeriesCollector | ReadingCollector:
    return ReadingCollector(monitor) if monitor.kind == "counter" else SeriesCollector(monitor, keep)


def with_password(url: URL, source: SqlSettings) -> URL:
    """Add the password to the URL. Its file is read for each connection, to pick up a rotated password."""
    password = source.password
    if source.password_file is not None:
        try:
            password = read_secret_file(source.password_file).rstrip("\r\n")
        except SecretFileError as error:
            file = f"`password_file` {source.password_file}"
            raise SourceError(
                f"{file} is not UTF-8; save it so" if error.not_utf8 else f"cannot read {file}: {error.cause}"
            ) from None
        remember_secret(password)
    if password is None and isinstance(in_query := url.query.get("password"), str):
        password = in_query
    return url if password is None else url.difference_update_query(["password"]).set(password=password)
