"""What every session does, and all that can be done for a database that rarewatch does not know."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import URL, Dialect

from rarewatch.sources.errors import SourceError
from rarewatch.sources.sql.source_type import SqlSettings

Rows = list[Sequence[object]]
Result = tuple[list[str], Rows]

BATCH = 2000
CANCEL_TIMEOUT = 2.0


class Session:
    """Used by one thread at a time, but for `cancel` and `sever`, which another calls during `run`."""

    pooled = True
    time_literal = "TIMESTAMP '{}'"
    integer_literal = "{}"

    def __init__(self, source: SqlSettings, dialect: Dialect, url: URL) -> None:
        self.source = source
        self.dialect = dialect
        self.url = url
        self.clean = True
        """Whether the last `run` left the connection alive, with nothing unread and no transaction."""
        self.connection = self.connect()

    @classmethod
    def slice_literals(cls, start: int, end: int) -> dict[str, str]:
        literals = {}
        for name, seconds in (("start", start), ("end", end)):
            text = f"{datetime.fromtimestamp(int(seconds), UTC):%Y-%m-%d %H:%M:%S}"
            literals[name] = cls.time_literal.format(text)
            literals[f"{name}_epoch"] = cls.integer_literal.format(int(seconds))
        return literals

    def url_options(self) -> dict[str, Any]:
        return dict(self.dialect.create_connect_args(self.url)[1])

    def connect(self) -> Any:
        arguments, options = self.dialect.create_connect_args(self.url)
        connection = self.dialect.connect(*arguments, **options)
        if prepare := self.dialect.on_connect_url(self.url):
            prepare(connection)
        return connection

    def run(self, sql: str, max_rows: int) -> Result:
        """The result; or, as soon as there are more than `max_rows`, the rows so far."""
        self.clean = False
        cursor = self.connection.cursor()
        cursor.execute(sql)
        names, rows = read_cursor(cursor, max_rows)
        if len(rows) <= max_rows:
            cursor.close()
            self.dialect.do_rollback(self.connection)
            self.clean = True
        return names, rows

    def cancel(self) -> None:
        """Ask the server to stop the query. Raises if the request did not get there."""
        self.connection.cancel()

    def sever(self) -> None:
        """Make `run` return, without any help from the server. Called until it has."""

    def close(self) -> None:
        self.connection.close()

    def explain(self, error: Exception) -> str:
        """The server's own words."""
        return str(error)


def read_cursor(cursor: Any, max_rows: int) -> Result:
    if not cursor.description:
        raise no_result()
    names = [str(column[0]) for column in cursor.description]
    rows: Rows = []
    while len(rows) <= max_rows and (batch := cursor.fetchmany(min(BATCH, max_rows + 1 - len(rows)))):
        rows += batch
    return names, rows


def no_result() -> SourceError:
    return SourceError("the statement returns no rows; rarewatch only reads, so write a SELECT")


def as_subquery(sql: str, max_rows: int) -> str:
    """For an engine with no read-only mode: only a SELECT parses here, and it stops early."""
    return f"SELECT * FROM ({sql}\n) AS counts LIMIT {min(max_rows + 1, 2**31 - 1)}"
