"""State in a SQLite file, which one daemon holds at a time."""

import fcntl
import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import sqlalchemy as sa
from sqlalchemy.exc import SQLAlchemyError

from rarewatch.shard import Shard
from rarewatch.state import migrations, schema
from rarewatch.state.codec import is_intact
from rarewatch.state.errors import StateError, cause_of, corrupt_state

_OPENING_WAIT = 5.0
_WRITING_WAIT_MS = 250
"""How long a write waits on a locked file before it is put off. It is short because polls wait too."""
_PRAGMAS = (
    "journal_mode=WAL",
    # A commit does not wait for the disk; `sync` does. A power cut can undo only whole commits, newest first.
    "synchronous=NORMAL",
    f"journal_size_limit={64 << 20}",
    # Polls rewrite the same pages, so copying the log into the file less often saves most of that work.
    "wal_autocheckpoint=8000",
)


class SqliteBackend:
    """The `Backend` for a SQLite file. A second daemon on the same file is refused."""

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self.shard = Shard()
        self._path = path.resolve()
        self._lock = threading.Lock()
        self._held = ExitStack()
        self._connection: sa.Connection | None = None

    def acquire(self) -> bool:
        with ExitStack() as held:
            self._lock_file(held)
            with self._explain_errors():
                version = self._inspect() if self._path.exists() else None
                connection = held.enter_context(self._engine("rwc").connect())
                for pragma in _PRAGMAS:
                    connection.exec_driver_sql(f"PRAGMA {pragma}")
                if version != migrations.FORMAT:
                    # The driver begins no transaction for DDL, so a kill would leave the tables half changed.
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                    if version is None:
                        migrations.create(connection)
                    else:
                        migrations.migrate(connection, self.name, version)
                connection.exec_driver_sql(f"PRAGMA busy_timeout={_WRITING_WAIT_MS}")
                connection.commit()
            # Commits go to the log file. SQLite has no lock on that one, so it is safe to open and close it.
            self._log_file = held.enter_context(self._path.with_name(self._path.name + "-wal").open("rb"))
            self._connection, self._held = connection, held.pop_all()
        return True

    def probe(self) -> None:
        """Do nothing: only a standby probes, and a SQLite state has no standby."""

    def maintain(self) -> bool:
        if not self._path.exists():
            raise StateError(
                f"the state in {self.name} was deleted or moved; put it back, or a restart loses the history"
            )
        self.sync()
        return True

    def sync(self) -> None:
        try:
            with self.transaction():
                os.fsync(self._log_file)
        except OSError as error:
            raise self._unusable(error) from None

    @contextmanager
    def transaction(self, counted: bool = False) -> Iterator[sa.Connection]:
        with self._lock:
            if self._connection is None:
                raise StateError(f"the state in {self.name} is closed")
            try:
                with self._connection.begin():
                    yield self._connection
            except (SQLAlchemyError, sqlite3.Error) as error:
                raise self._unusable(error) from None

    @contextmanager
    def reader(self) -> Iterator[sa.Connection]:
        if not self._path.exists():
            raise StateError(f"there is no state at {self.name}; run the daemon first, or give --state")
        with self._explain_errors(), self._engine("ro").connect() as connection:
            yield connection

    def close(self) -> None:
        with self._lock:
            self._connection = None
            self._held.close()

    def _lock_file(self, held: ExitStack) -> None:
        """Lock a separate file, because closing any handle of the database would drop SQLite's own locks."""
        if self._path.is_dir():
            raise StateError(
                f"the state {self.name} is a folder; name a file, such as {self.name}/rarewatch.db"
            )
        try:
            lock = held.enter_context(self._path.with_name(self._path.name + ".lock").open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StateError(
                f"the state in {self.name} is in use by another rarewatch; "
                "stop that one, or give this one its own with --state"
            ) from None
        except OSError as error:
            raise StateError(
                f"cannot keep state in {self.name}: {error.strerror}; "
                "create its folder and let this user write there, or move it with `state` or --state"
            ) from None

    def _inspect(self) -> int | None:
        """Check the whole file without changing it, and return its format, or None if it is empty."""
        # Only a crash while the file was being created leaves a journal. SQLite must roll it back before
        # it can read, and needs write access for that.
        unfinished = self._path.with_name(self._path.name + "-journal").exists()
        with self._engine("rw" if unfinished else "ro").connect() as connection:
            version = migrations.stored_format(connection, self.name)
            if version is None:
                if sa.inspect(connection).get_table_names():
                    raise StateError(
                        f"{self.name} is some other program's database, and was left untouched; "
                        "give `state` a file of its own"
                    )
                return None
            if (finding := connection.exec_driver_sql("PRAGMA quick_check(1)").scalar()) != "ok":
                raise corrupt_state(self.name, " ".join(str(finding).split()))
            for table in (schema.records, schema.periods):
                for monitor, data in connection.execute(sa.select(table.c.monitor, table.c.data)):
                    if not is_intact(data):
                        raise corrupt_state(self.name, f"a record of monitor {monitor} fails its checksum")
        return version

    def _engine(self, mode: str) -> sa.Engine:
        def connect() -> sqlite3.Connection:
            address = f"{self._path.as_uri()}?mode={mode}"
            return sqlite3.connect(address, uri=True, timeout=_OPENING_WAIT, check_same_thread=False)

        return sa.create_engine("sqlite://", creator=connect, poolclass=sa.NullPool)

    @contextmanager
    def _explain_errors(self) -> Iterator[None]:
        try:
            yield
        except SQLAlchemyError as error:
            code = getattr(getattr(error, "orig", None), "sqlite_errorcode", 0) & 0xFF
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise corrupt_state(self.name, cause_of(error)) from None
            raise self._unusable(error) from None

    def _unusable(self, error: Exception) -> StateError:
        return StateError(
            f"cannot use the state in {self.name}: {cause_of(error)}; "
            "check that its disk has room, that this user may write it, and that no other program locks it"
        )
