"""One connection under its database's guards: a timeout on the server, read-only, UTC, cancelling."""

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
    """Raises ImportError without the driver, which is why each module is imported only when asked for."""
    if backend not in _CLASSES:
        return Session
    found: type[Session] = getattr(import_module(f"{__name__}.{backend}"), _CLASSES[backend])
    return found
