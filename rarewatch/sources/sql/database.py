"""The `Source` for SQL databases."""

import math
import sys
import threading
import time
from collections.abc import Container

from sqlalchemy import URL, NullPool, create_engine, make_url
from sqlalchemy.exc import NoSuchModuleError, SQLAlchemyError

from rarewatch.dburl import FILE_BACKENDS, backend_of, missing_driver, normalise_url, url_problem
from rarewatch.monitoring.readings import Key, Readings
from rarewatch.redaction import remember_secret
from rarewatch.secret_file import SecretFileError, read_secret_file
from rarewatch.settings import Monitor
from rarewatch.sources.base import Span
from rarewatch.sources.errors import SourceError, first_lines
from rarewatch.sources.rows.to_readings import to_readings, too_many_series
from rarewatch.sources.sql.pool import Pool, QueryLimiter
from rarewatch.sources.sql.query import SQLITE_TIMES, fill_in, parameters_in, statement_problem
from rarewatch.sources.sql.query_run import QueryRun
from rarewatch.sources.sql.sessions import session_class
from rarewatch.sources.sql.sessions.base import Result, Session
from rarewatch.sources.sql.source_type import SqlSettings

_CANCEL_GRACE = 0.25
"""Seconds that `close` waits for its cancel requests to be sent, since the process may exit next."""


class Database:
    """A SQL database that monitors read from.

    Any thread may call it. It connects when first asked, and again whenever a connection was lost.
    """

    def __init__(self, source: SqlSettings) -> None:
        self.settings = source
        if problem := url_problem(source.url):
            raise SourceError(f"source {source.name}: {problem}")
        remember_secret(source.password or "")
        self._backend = backend_of(source.url)
        try:
            self._url = make_url(normalise_url(source.url))
            self._session_class = session_class(self._backend)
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
        self._runs: set[QueryRun] = set()
        self._closed = False

    def read(
        self, monitor: Monitor, span: Span | None = None, keep: Container[Key] | None = None
    ) -> Readings:
        """Run the monitor's query. For events, `span` is the slice's start and end in Unix seconds."""
        names, rows = self._run_query(monitor.name, monitor.query, span, monitor.max_series)
        if len(rows) > monitor.max_series:
            raise too_many_series(monitor)
        return to_readings(monitor, names, rows)

    def complete_until(self, monitor: Monitor) -> float:
        return math.inf

    def fetch(self, query: str, span: Span | None = None, max_rows: int | None = None) -> Result:
        """Run any query under the same guards as `read`. More than `max_rows` rows is an error."""
        names, rows = self._run_query("", query, span, sys.maxsize if max_rows is None else max_rows)
        if max_rows is not None and len(rows) > max_rows:
            raise SourceError(f"the result has more than {max_rows:,} rows; narrow the query")
        return names, rows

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

    def _run_query(self, monitor: str, query: str, span: Span | None, max_rows: int) -> Result:
        run = QueryRun(
            self.settings, self._limiter, self._pool, monitor, self._final_sql(query, span), max_rows
        )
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

    def _final_sql(self, query: str, span: Span | None) -> str:
        if problem := statement_problem(query, self._backend):
            raise SourceError(problem)
        used = parameters_in(query, self._backend)
        if used and span is None:
            raise SourceError(
                f"the query uses :{max(used)}, but no period was given; write the times into it"
            )
        if self._backend == "sqlite" and used & {"start", "end"}:
            raise SourceError(SQLITE_TIMES)
        return fill_in(query, self._backend, self._session_class.slice_literals(*span) if span else {})

    def _connect(self) -> Session:
        return self._session_class(self.settings, self._dialect, with_password(self._url, self.settings))

    def _closed_error(self) -> SourceError:
        return SourceError(f"source {self.settings.name} was closed, for a reload or a shutdown")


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
