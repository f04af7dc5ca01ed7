"""Runs one query under one deadline.

A driver can block where its own timeouts do not apply: in a name lookup, in a handshake or on a silent
socket. So the query runs in a worker thread, and the caller waits no longer than the deadline. An abandoned
query keeps its slot until it has ended, so that queries cannot pile up behind a database lock.
"""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Generic, TypeVar

from rarewatch.display import format_duration
from rarewatch.sources.errors import SourceError, SourceTimeout, first_lines
from rarewatch.sources.rows.collector import StopReading
from rarewatch.sources.sql.connect_errors import why_not_connected
from rarewatch.sources.sql.pool import Pool, QueryLimiter, close_all
from rarewatch.sources.sql.sessions.base import Session
from rarewatch.sources.sql.source_type import SqlSettings
from rarewatch.workers import Workers

STUCK_DRIVER_TIMEOUT = 300.0
"""Seconds after which a driver that cannot be woken loses its slot, so that polling resumes."""

query_workers = Workers(kept=2)

Result = TypeVar("Result")


class QueryRun(Generic[Result]):
    """One run of one query. The caller waits in `result`, and `_work` and `_stop` each have a thread."""

    def __init__(
        self,
        source: SqlSettings,
        limiter: QueryLimiter,
        pool: Pool,
        monitor: str,
        job: Callable[[Session], Result],
    ):
        """`job` runs the query on a session. It is called again if an idle connection has died."""
        self._source, self._limiter, self._pool = source, limiter, pool
        self._monitor, self._job = monitor, job
        self._deadline = time.monotonic() + source.timeout
        self._lock = threading.Lock()
        self._outcome: Result | SourceError | None = None
        self._stopping = False
        """Once this is set, `_stop` releases the slot and closes the session, and `_work` must not."""
        self._slot = ExitStack()
        self._session: Session | None = None
        self._sent_at = 0.0
        self._timeout_cause = "its connections are all busy, or this monitor's last query has not ended"
        self._answered = threading.Event()
        self._worker_done = threading.Event()
        self.cancel_sent = threading.Event()

    def result(self) -> Result:
        """Start the query, and wait for its result until the deadline. Raises SourceError."""
        query_workers.run(f"source-{self._source.name}", self._work)
        if not self._answered.wait(self._deadline - time.monotonic()):
            self._time_out()
        outcome, self._outcome = self._outcome, None
        if isinstance(outcome, SourceError):
            raise outcome
        assert outcome is not None
        return outcome

    def abandon(self, outcome: SourceError) -> None:
        """Give the caller this outcome now, and stop the query in the background."""
        with self._lock:
            if self._answered.is_set():
                return
            self._outcome, self._stopping = outcome, True
            self._answered.set()
        query_workers.run("source-cancel", self._stop)

    def _time_out(self) -> None:
        if self._sent_at:
            # Drop the idle connections too. If the network is down, each would make another poll time out.
            self._pool.drop_idle()
        waited = format_duration(self._source.timeout)
        self.abandon(
            SourceTimeout(f"source {self._source.name} timed out after {waited}: {self._timeout_cause}")
        )

    def _work(self) -> None:
        try:
            self._slot = self._limiter.acquire(self._monitor, self._deadline, self._source.timeout)
            self._finish(self._query())
        except StopReading as stop:
            if self._session and not self._session.pooled:
                # A file has no server to tell, so closing it is enough.
                self._finish(stop.reason)
            else:
                self.abandon(stop.reason)
        except Exception as error:
            self._finish(self._as_source_error(error))
        finally:
            self._worker_done.set()

    def _query(self) -> Result:
        if session := self._pool.take():
            try:
                return self._run(session)
            except StopReading:
                raise
            except Exception:
                # The server may have restarted while this connection was idle, so retry on a new one.
                with self._lock:
                    if session.reusable or self._stopping:
                        raise
                    self._session = None
                close_all([session])
        if self._stopping:
            raise InterruptedError
        self._timeout_cause = (
            "the server did not accept a connection; check the host, the port and the network"
        )
        return self._run(self._pool.connect())

    def _run(self, session: Session) -> Result:
        with self._lock:
            self._session = session
            if self._stopping:
                raise InterruptedError
            self._sent_at = time.monotonic()
        self._timeout_cause = (
            "the query gave no answer; look for a lock or a missing index, or raise `timeout`"
        )
        return self._job(session)

    def _finish(self, outcome: Result | SourceError) -> None:
        if time.monotonic() >= self._deadline:
            # Treat a late result as a timeout. MySQL can return rows from a query that its timeout ended.
            self._time_out()
        with self._lock:
            if self._stopping:
                return
            session, self._session = self._session, None
        if session:
            # This may close the session and block, so do it outside the lock, where `abandon` still works.
            self._pool.put_back(session)
        with self._lock:
            if not self._stopping:
                self._slot.close()
                self._outcome = outcome
                self._answered.set()

    def _stop(self) -> None:
        """Cancel the query, wait for the worker to end, and then release the session and the slot."""
        session = self._session
        cancelled = self._cancel(session) if session and self._sent_at else True
        self.cancel_sent.set()
        stop_waiting_at = time.monotonic() + STUCK_DRIVER_TIMEOUT
        while not self._worker_done.wait(0.1) and time.monotonic() < stop_waiting_at:
            with suppress(Exception):
                if session:
                    session.force_return()
        if self._worker_done.is_set() and self._session:
            close_all([self._session])
        if not cancelled:
            # The query may still be running, so keep the slot until the server's own timeout ends it.
            time.sleep(max(self._sent_at + self._source.timeout - time.monotonic(), 0))
        self._slot.close()

    def _cancel(self, session: Session) -> bool:
        """Ask the server to cancel the query, and return whether the worker then ended.

        The request is repeated, because a server ignores one that arrives before the query does.
        """
        for seconds in (0.1, 0.3, 0.6):
            try:
                session.cancel()
            except Exception:
                return False
            if self._worker_done.wait(seconds):
                return True
        return False

    def _as_source_error(self, error: Exception) -> SourceError:
        name = self._source.name
        if isinstance(error, SourceError):
            return SourceError(f"source {name}: {error}")
        if self._session:
            return SourceError(
                f"the query failed on source {name}: {first_lines(self._session.error_message(error))}"
            )
        return SourceError(f"cannot connect to source {name}: {why_not_connected(error)}")
