"""One session class for each database.

A session is a connection with guards: it is read-only, uses the source's time zone, has a timeout on the
server and can be cancelled.
"""

from importlib import import_module

from rarewatch.sources.sql.sessions.base import Session

_CLASSES = {
    "postgresql": "PostgresSession",
    "mysql": "MysqlSession",
    "sqlite": "SqliteSession",
    "duckdb": "DuckdbSession",
    "clickhouse": "ClickhouseSession",
    "spark": "SparkSession",
    "trino": "TrinoSession",
}


def session_class(backend: str) -> type[Session]:
    """Import the database's module only now, because it needs its driver. Raises ImportError without it."""
    if backend not in _CLASSES:
        return Session
    found: type[Session] = getattr(import_module(f"{__name__}.{backend}"), _CLASSES[backend])
    return found
