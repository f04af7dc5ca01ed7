"""What the state needs of its database, and which one a `state` setting means."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Protocol

import sqlalchemy as sa

from rarewatch.shard import Shard
from rarewatch.state.errors import StateInUse
from rarewatch.state.postgres import PostgresBackend
from rarewatch.state.sqlite import SqliteBackend


class Backend(Protocol):
    """The database that holds the state, with a lock that allows one writer for each shard."""

    name: str
    """The name to use in messages. It holds no secret."""
    shard: Shard
    """The part of the state that this process owns. A SQLite file is never shared, so it is shard 0/1."""

    def acquire(self) -> bool:
        """Take the lock, and create or migrate the tables. Return False if another daemon holds it."""

    def probe(self) -> None:
        """Raise StateError unless a daemon could connect and write. Takes no lock and writes nothing."""

    def maintain(self) -> bool:
        """Keep the lock, or take it again, and `sync`. Return False if another daemon has taken over."""

    def sync(self) -> None:
        """Wait until a power cut can undo none of the commits so far. Raises StateError."""

    def transaction(self, counted: bool = False) -> AbstractContextManager[sa.Connection]:
        """Open a transaction, one at a time and only while we hold the lock. Raises StateError.

        If a failover later loses a `counted` transaction, `maintain` returns False.
        """

    def reader(self) -> AbstractContextManager[sa.Connection]:
        """Open a read-only connection, which needs no lock."""

    def close(self) -> None: ...


def open_backend(state: str, shard: Shard) -> Backend:
    return PostgresBackend(state, shard) if "://" in state else SqliteBackend(Path(state))


def acquire_backend(state: str, shard: Shard) -> Backend:
    """Open the state as its one writer. Raises StateInUse if a daemon could stand by for it instead."""
    backend = open_backend(state, shard)
    if not backend.acquire():
        raise StateInUse(backend.name)
    return backend
