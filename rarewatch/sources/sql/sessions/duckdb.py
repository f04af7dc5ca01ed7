"""DuckDB. The file is open only during a poll, because a reader blocks writers in other processes."""

import atexit
import time
from typing import Any, ClassVar

import duckdb

from rarewatch.sources.rows.collector import RowCollector
from rarewatch.sources.rows.precision import SINGLE_ROUNDS_FROM, CoarseType
from rarewatch.sources.sql.query_run import query_workers
from rarewatch.sources.sql.sessions.base import Session, no_result
from rarewatch.sources.sql.sessions.sqlite import existing_file

# DuckDB aborts a process that exits while another thread stops a query or frees a connection.
atexit.register(query_workers.wait, 5.0)


class DuckdbSession(Session):
    """A read-only connection to a DuckDB file, for one query."""

    pooled = False
    coarse_types: ClassVar = {"FLOAT": CoarseType("FLOAT", SINGLE_ROUNDS_FROM)}
    time_literal = "CAST('{}+00' AS timestamptz)"
    integer_literal = "CAST({} AS bigint)"

    def connect(self) -> Any:
        connection = self._open()
        folder = str(self.source.folder).replace("'", "''")
        # DuckDB reads a zoneless time in the repeated hour as its second pass, so slices stay exact.
        connection.execute(f"SET TimeZone = '{self.source.timezone}'; SET file_search_path = '{folder}'")
        return connection

    def execute(self, sql: str, rows: RowCollector) -> None:
        # COPY TO and EXPORT write files even from a read-only connection.
        kinds = {statement.type for statement in self.connection.extract_statements(sql)}
        if duckdb.StatementType.SELECT not in kinds:
            raise no_result()
        self.read_cursor(self.connection.execute(sql), rows)

    def cancel(self) -> None:
        self.connection.interrupt()

    def force_return(self) -> None:
        self.connection.interrupt()

    def _open(self) -> duckdb.DuckDBPyConnection:
        """Wait for a writer's lock, but stop before the deadline, so that the error names its holder."""
        path = existing_file(self.source, self.url)
        give_up_at = time.monotonic() + 0.8 * self.source.timeout
        config: dict[str, Any] = dict(self.url.query)
        while True:
            try:
                return duckdb.connect(path or ":memory:", read_only=path is not None, config=config)
            except duckdb.IOException as error:
                if "set lock" not in str(error) or time.monotonic() >= give_up_at:
                    raise
            time.sleep(0.05)
