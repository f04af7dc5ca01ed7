"""Trino, through its client's dialect."""

import math
from typing import Any

import trino.exceptions

from rarewatch.sources.sql.sessions.base import Result, Session, as_subquery, read_cursor


class TrinoSession(Session):
    """A connection to Trino, which has no read-only mode, so each query runs as a subquery."""

    time_literal = "TIMESTAMP '{} UTC'"
    integer_literal = "BIGINT '{}'"

    def connect(self) -> Any:
        options = self.url_options()
        limit = {"query_max_run_time": f"{math.ceil(self.source.timeout)}s"}
        options["session_properties"] = options.get("session_properties", {}) | limit
        options.setdefault("user", "rarewatch")
        options |= {"request_timeout": self.source.timeout, "timezone": "UTC"}
        return self.dialect.connect(**options)

    def run(self, sql: str, max_rows: int) -> Result:
        self.reusable = False
        self._cursor = self.connection.cursor()
        self._cursor.execute(as_subquery(sql, max_rows))
        names, rows = read_cursor(self._cursor, max_rows)
        self.reusable = len(rows) <= max_rows
        return names, rows

    def cancel(self) -> None:
        self._cursor.cancel()

    def error_message(self, error: Exception) -> str:
        return str(error.message if isinstance(error, trino.exceptions.TrinoQueryError) else error)
