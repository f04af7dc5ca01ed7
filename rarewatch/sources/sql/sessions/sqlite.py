"""SQLite. The file is opened for each poll, so that one that was replaced is seen."""

import sqlite3
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from sqlalchemy import URL

from rarewatch.sources.errors import SourceError
from rarewatch.sources.sql.local_clock import local_edge
from rarewatch.sources.sql.sessions.base import Session
from rarewatch.sources.sql.source_type import SqlSettings


class SqliteSession(Session):
    """A read-only connection to a SQLite file, for one query."""

    pooled = False

    def connect(self) -> Any:
        path = existing_file(self.source, self.url)
        options = urlencode({**self.url.query, "mode": "ro"})
        connection = sqlite3.connect(
            f"{path.as_uri()}?{options}" if path else ":memory:",
            uri=True,
            timeout=self.source.timeout,
            isolation_level=None,
            check_same_thread=False,
        )
        connection.text_factory = partial(str, encoding="utf-8", errors="backslashreplace")
        # ATTACH and VACUUM INTO create files even from a read-only connection.
        connection.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 0)
        return connection

    def slice_literals(self, start: int, end: int) -> dict[str, str]:
        """SQLite knows no zones, so :start and :end are local times as text."""
        edges = {"start": start, "end": end}
        texts = {name: f"'{local_edge(int(edge), self.source.timezone)}'" for name, edge in edges.items()}
        return super().slice_literals(start, end) | texts

    def cancel(self) -> None:
        self.connection.interrupt()

    def force_return(self) -> None:
        self.connection.interrupt()


def existing_file(source: SqlSettings, url: URL) -> Path | None:
    """Return the URL's file, or None for a database in memory. Raises SourceError if it is missing."""
    name = (url.database or "").removeprefix("file:") if "uri" in url.query else url.database
    if not name or name == ":memory:":
        return None
    path = (source.folder / Path(name).expanduser()).absolute()
    if not path.is_file():
        raise SourceError(
            f"there is no database file at {path}; a relative path starts at the config file's folder, "
            "and an absolute one takes four slashes"
        )
    return path
