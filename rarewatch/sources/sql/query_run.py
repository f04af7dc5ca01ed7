"""One query under one deadline.

Drivers block where no timeout of theirs reaches: a name lookup, a handshake, a silent socket. So the query
runs in a thread of its own, and the caller waits for it no longer than the deadline. A query that is given
up keeps its turn until it has ended, which is what keeps queries from piling up behind a lock.
"""

import threading
import time
from contextlib import ExitStack, suppress

from rarewatch.display import format_duration
from rarewatch.sources.errors import SourceError, SourceTimeout, first_lines
from rarewatch.sources.sql.pool import Pool, Turns, close_all
from rarewatch.sources.sql.sessions.base import Result, Session
from rarewatch.sources.sql.source_type import SqlSettings

WRITE_OFF = 300.0
"""Seconds after which a driver that cannot be woken loses its turn, so that polling resumes."""


class QueryRun:
    def __init__(self, source: SqlSettings, turns: Turns, pool: Pool, monitor: str, sql: str, max_rows: int):
        self._source, self._turns, self._pool = source, turns, pool
        self._monitor, self._sql, self._max_rows = monitor, sql, max_rows
        self._deadline = time.monotonic() + source.timeout
        self._lock = threading.Lock()
        self._outcome: Result | SourceError | None = None
        self._stopping = False
        """Once set, the turn and the session are for `_stop` to let go of."""
        self._turn = ExitStack()
        self._session: Session | None = None
        self._sent_at = 0.0
        self._obstacle = "its connections are all busy, or this monitor's last query has not ended"
        self._answered = threading.Event()
        self._returned = threading.Event()
        self.cancel_sent = threading.Event()

    def result(self) -> Result:
        threading.Thread(target=self._work, name=f"source-{self._source.name}", daemon=True).start()
        if not self._answered.wait(self._deadline - time.monotonic()):
            self._time_out()
        outcome, self._outcome = self._outcome, None
        if isinstance(outcome, SourceError):
            raise outcome
        assert outcome is not None
        return outcome

    def give_up(self, outcome: Result | SourceError) -> None:
        """Answer the caller now, and stop the query in the background."""
        with self._lock:
            if self._answered.is_set():
                return
            self._outcome, self._stopping = outcome, True
            self._answered.set()
        threading.Thread(target=self._stop, name="source-cancel", daemon=True).start()

    def _time_out(self) -> None:
        if self._sent_at:
            # If the network went silent, every idle connection would cost another poll its timeout.
            self._pool.drop_idle()
        waited = format_duration(self._source.timeout)
        self.give_up(SourceTimeout(f"source {self._source.name} timed out after {waited}: {self._obstacle}"))

    def _work(self) -> None:
        try:
            self._turn = self._turns.take(self._monitor, self._deadline, self._source.timeout)
            result = self._query()
            if len(result[1]) > self._max_rows:
                self.give_up(result)
            else:
                self._finish(result)
        except Exception as error:
            self._finish(self._failure(error))
        finally:
            self._returned.set()

    def _query(self) -> Result:
        if session := self._pool.take():
            try:
                return self._run(session)
            except Exception:
                # It may have died while idle, in a restart of the server: that deserves a second try.
                with self._lock:
                    if session.clean or self._stopping:
                        raise
                    self._session = None
                close_all([session])
        if self._stopping:
            raise InterruptedError
        self._obstacle = "the server did not accept a connection; check the host, the port and the network"
        return self._run(self._pool.connect())

    def _run(self, session: Session) -> Result:
        with self._lock:
            self._session = session
            if self._stopping:
                raise InterruptedError
            self._sent_at = time.monotonic()
        self._obstacle = "the query gave no answer; look for a lock or a missing index, or raise `timeout`"
        return session.run(self._sql, self._max_rows)

    def _finish(self, outcome: Result | SourceError) -> None:
        if time.monotonic() >= self._deadline:
            # The server's own timeout may be what ended the query, and MySQL then returns rows all the same.
            self._time_out()
        with self._lock:
            if self._stopping:
                return
            session, self._session = self._session, None
        if session:
            # This may close it, which may block, so the caller must still be able to give up.
            self._pool.give_back(session)
        with self._lock:
            if not self._stopping:
                self._turn.close()
                self._outcome = outcome
                self._answered.set()

    def _stop(self) -> None:
        session = self._session
        cancelled = self._cancel(session) if session and self._sent_at else True
        self.cancel_sent.set()
        write_off_at = time.monotonic() + WRITE_OFF
        while not self._returned.wait(0.1) and time.monotonic() < write_off_at:
            with suppress(Exception):
                if session:
                    session.sever()
        if self._returned.is_set() and self._session:
            close_all([self._session])
        if not cancelled:
            # Only the server's own timeout will end the query.
            time.sleep(max(self._sent_at + self._source.timeout - time.monotonic(), 0))
        self._turn.close()

    def _cancel(self, session: Session) -> bool:
        """A server ignores a cancel that overtakes its query, so it is repeated while there is no answer."""
        for patience in (0.1, 0.3, 0.6):
            try:
                session.cancel()
            except Exception:
                return False
            if self._returned.wait(patience):
                return True
        return False

    def _failure(self, error: Exception) -> SourceError:
        name = self._source.name
        if isinstance(error, SourceError):
            return SourceError(f"source {name}: {error}")
        if self._session:
            return SourceError(
                f"the query failed on source {name}: {first_lines(self._session.explain(error))}"
            )
        cause = first_lines(str(error)) or type(error).__name__
        return SourceError(f"cannot connect to source {name}: {cause}. Check its `url` and password.")
