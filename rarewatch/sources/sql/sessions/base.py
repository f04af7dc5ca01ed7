"""The base class of sessions, and the helpers that they share."""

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
    """One connection to a database. A database without a subclass uses this class, with fewer guards.

    One thread uses it at a time, except that another may call `cancel` and `force_return` during `run`.
    """

    pooled = True
    time_literal = "TIMESTAMP '{}'"
    integer_literal = "{}"

    def __init__(self, source: SqlSettings, dialect: Dialect, url: URL) -> None:
        self.source = source
        self.dialect = dialect
        self.url = url
        self.reusable = True
        """Whether the last `run` left the connection alive, with nothing unread and no transaction."""
        self.connection = self.connect()

    @classmethod
    def slice_literals(cls, start: int, end: int) -> dict[str, str]:
        """Return the SQL to write in place of :start, :end, :start_epoch and :end_epoch."""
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
        """Run the query and return its result. Stop reading once there are more than `max_rows` rows."""
        self.reusable = False
        cursor = self.connection.cursor()
        cursor.execute(sql)
        names, rows = read_cursor(cursor, max_rows)
        if len(rows) <= max_rows:
            cursor.close()
            self.dialect.do_rollback(self.connection)
            self.reusable = True
        return names, rows

    def cancel(self) -> None:
        """Ask the server to stop the query. Raises if the request did not get there."""
        self.connection.cancel()

    def force_return(self) -> None:
        """Make a blocked `run` return without help from the server. It is called until `run` returns."""

    def close(self) -> None:
        self.connection.close()

    def error_message(self, error: Exception) -> str:
        """Return the server's message, without what the driver adds to it."""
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
    """Wrap a query for an engine with no read-only mode. Only a SELECT parses here, and it gets a LIMIT."""
    return f"SELECT * FROM ({sql}\n) AS counts LIMIT {min(max_rows + 1, 2**31 - 1)}"
