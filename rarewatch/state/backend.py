"""What the state needs of its database, and which one a `state` setting means."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Protocol

import sqlalchemy as sa

from rarewatch.shard import Shard
from rarewatch.state.postgres import PostgresBackend
from rarewatch.state.sqlite import SqliteBackend


class Backend(Protocol):
    name: str
    """For messages; free of secrets."""
    shard: Shard
    """Our share of the state. A SQLite file is never shared, so there it is the whole."""

    def acquire(self) -> bool:
        """Become the one writer. False if we should stand by for another."""

    def probe(self) -> None:
        """Raise StateError unless a daemon could acquire it and write. Takes no lock."""

    def maintain(self) -> bool:
        """Keep the lock alive or take it again. False if another daemon has taken over."""

    def transaction(self, counted: bool = False) -> AbstractContextManager[sa.Connection]:
        """One at a time, and only while we hold the lock. Raises StateError.

        If a `counted` one is later found to be lost, `maintain` says that the state is no longer ours.
        """

    def reader(self) -> AbstractContextManager[sa.Connection]:
        """A read-only connection that needs no lock."""

    def close(self) -> None: ...


def open_backend(state: str, shard: Shard) -> Backend:
    return PostgresBackend(state, shard) if "://" in state else SqliteBackend(Path(state))
