"""Trino, through its client's dialect."""

import math
from typing import Any, ClassVar

import trino.exceptions

from rarewatch.sources.rows.collector import RowCollector
from rarewatch.sources.rows.precision import SINGLE_ROUNDS_FROM, CoarseType
from rarewatch.sources.sql.sessions.base import Session, as_subquery


class TrinoSession(Session):
    """A connection to Trino, which has no read-only mode, so each query runs as a subquery."""

    coarse_types: ClassVar = {"real": CoarseType("real", SINGLE_ROUNDS_FROM)}
    time_literal = "TIMESTAMP '{} UTC'"
    integer_literal = "BIGINT '{}'"

    def connect(self) -> Any:
        options = self.url_options()
        limit = {"query_max_run_time": f"{math.ceil(self.source.timeout)}s"}
        options["session_properties"] = options.get("session_properties", {}) | limit
        options.setdefault("user", "rarewatch")
        options |= {"request_timeout": self.source.timeout, "timezone": "UTC"}
        return self.dialect.connect(**options)

    def execute(self, sql: str, rows: RowCollector) -> None:
        self._cursor = self.connection.cursor()
        self._cursor.execute(as_subquery(sql, rows))
        self.read_cursor(self._cursor, rows)
        self.reusable = True

    def cancel(self) -> None:
        self._cursor.cancel()

    def error_message(self, error: Exception) -> str:
        return str(error.message if isinstance(error, trino.exceptions.TrinoQueryError) else error)
