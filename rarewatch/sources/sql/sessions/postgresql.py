"""PostgreSQL.

Each guard is set for one transaction only. It therefore works behind PgBouncer, and does not affect other
clients that share the server connection.
"""

import math
import select
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import psycopg
from psycopg.adapt import Transformer
from psycopg.pq import ConnStatus, DiagnosticField, ExecStatus, Format
from psycopg.pq.abc import PGconn, PGresult

from rarewatch.sockets import SocketCutter
from rarewatch.sources.sql.sessions.base import BATCH, CANCEL_TIMEOUT, Result, Rows, Session, no_result

_BEGIN = (
    "BEGIN READ ONLY; SET LOCAL statement_timeout = {0}; "
    "SET LOCAL idle_in_transaction_session_timeout = {0}; "
    "SET LOCAL TimeZone = 'UTC'; SET LOCAL DateStyle = 'ISO'"
)
_WITH_ROWS = (ExecStatus.TUPLES_OK, ExecStatus.TUPLES_CHUNK, ExecStatus.SINGLE_TUPLE)


class PostgresSession(Session):
    """A connection to PostgreSQL that streams its results through libpq's own calls.

    psycopg's ways do not fit: a plain cursor buffers the whole result, a named one forbids parallel plans,
    and `stream()` gives no column names for an empty result.
    """

    time_literal = "CAST('{}+00' AS timestamptz)"
    integer_literal = "CAST({} AS bigint)"

    def connect(self) -> Any:
        options: dict[str, Any] = self.url_options() | {"autocommit": True}
        options.setdefault("connect_timeout", math.ceil(self.source.timeout))
        options.setdefault("application_name", "rarewatch")
        connection = psycopg.connect(**options)
        self._cutter = SocketCutter(connection.fileno())
        self._pgconn: PGconn = connection.pgconn
        # A SQL_ASCII database passes bytes through unchecked in both directions, so use UTF-8 with it.
        self._encoding = connection.info.encoding.replace("ascii", "utf-8")
        return connection

    def run(self, sql: str, max_rows: int) -> Result:
        self.reusable = False
        self._command(_BEGIN.format(min(math.ceil(self.source.timeout * 1000), 2**31 - 1)))
        try:
            names, rows = self._select(sql, max_rows)
        except psycopg.Error:
            with suppress(psycopg.Error):
                self._roll_back()
            raise
        if len(rows) <= max_rows:
            self._roll_back()
        return names, rows

    def cancel(self) -> None:
        self.connection.cancel_safe(timeout=CANCEL_TIMEOUT)

    def force_return(self) -> None:
        self._cutter.cut()

    def close(self) -> None:
        self.connection.close()
        self._cutter.close()

    def _select(self, sql: str, max_rows: int) -> Result:
        # The extended protocol takes one statement only, so none can follow a COMMIT.
        self._pgconn.send_query_params(sql.encode(self._encoding), None)
        if psycopg.capabilities.has_stream_chunked():
            self._pgconn.set_chunked_rows_mode(BATCH)
        else:
            self._pgconn.set_single_row_mode()
        loader = Transformer(self.connection)
        names: list[str] | None = None
        rows: Rows = []
        for result in self._results():
            if result.status not in _WITH_ROWS:
                raise no_result()
            loader.set_pgresult(result, set_loaders=names is None)
            if names is None:
                names = [self._text(result.fname(column)) for column in range(result.nfields)]
            try:
                rows += loader.load_rows(0, result.ntuples, tuple)
            except (psycopg.DataError, ValueError):
                rows += [self._load_row_leniently(loader, result, row) for row in range(result.ntuples)]
            if len(rows) > max_rows:
                break
        return names or [], rows

    def _load_row_leniently(self, loader: Any, result: PGresult, row: int) -> list[object]:
        """Load a row, and keep as text any value that Python cannot hold, such as the time `infinity`."""
        values = []
        for column in range(result.nfields):
            raw, load = (
                result.get_value(row, column),
                loader.get_loader(result.ftype(column), Format.TEXT).load,
            )
            try:
                values.append(None if raw is None else load(raw))
            except (psycopg.DataError, ValueError):
                values.append(self._text(raw))
        return values

    def _roll_back(self) -> None:
        self._command("ROLLBACK")
        self.reusable = self._pgconn.status == ConnStatus.OK

    def _command(self, sql: str) -> None:
        self._pgconn.send_query(sql.encode())
        for _ in self._results():
            pass

    def _results(self) -> Iterator[PGresult]:
        """Yield each result. Raise an error only after reading them all, so that ROLLBACK can follow."""
        while self._pgconn.flush():
            self._receive(select.POLLIN | select.POLLOUT)
        errors = []
        while True:
            while self._pgconn.is_busy():
                self._receive(select.POLLIN)
            if (result := self._pgconn.get_result()) is None:
                break
            if result.status != ExecStatus.FATAL_ERROR:
                yield result
                continue
            fields = map(result.error_field, (DiagnosticField.MESSAGE_PRIMARY, DiagnosticField.MESSAGE_HINT))
            errors.append(
                ". ".join(map(self._text, filter(None, fields))) or self._text(result.error_message)
            )
        if errors:
            raise psycopg.DatabaseError(errors[0])

    def _receive(self, events: int) -> None:
        waiting = select.poll()
        waiting.register(self._pgconn.socket, events)
        waiting.poll()
        self._pgconn.consume_input()

    def _text(self, raw: bytes | None) -> str:
        return str(raw or b"", self._encoding, "backslashreplace")
