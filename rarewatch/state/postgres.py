"""State in PostgreSQL, where an advisory lock makes one daemon a shard's writer and the others stand by.

All writes go through the session that holds the lock, so a daemon that has lost it cannot write.

An advisory lock has two keys. The first stands for the database schema, and the second is one of these:

- `count << 16 | index`, the shard lock. A shard's writer holds it for its whole session.
- `_FORMAT_LOCK`. One session at a time holds it to check, create or migrate the tables.
- `_OPENING_LOCK`. Sessions share it from before they take a shard lock until they have checked the format.

Different releases may run on one state, so these keys must never change.
"""

import re
import secrets
import threading
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from urllib.parse import unquote

import sqlalchemy as sa
from sqlalchemy.exc import OperationalError, SQLAlchemyError

from rarewatch.dburl import missing_driver, normalise_url
from rarewatch.libpq import count_hosts, ignore_unreadable_home
from rarewatch.shard import Shard
from rarewatch.sockets import SocketCutter
from rarewatch.sources.sql.connect_errors import advice_for
from rarewatch.state import migrations, schema
from rarewatch.state.errors import StateError, cause_of

LEASE = 30
"""Seconds of silence after which the daemon or the server ends the session, which frees the lock."""

_FORMAT_LOCK, _OPENING_LOCK = 0, 1
_LOCK_TIMEOUT = "55P03"
"""The SQLSTATE of a statement that gave up waiting for a lock."""

_HELD_LOCKS = sa.text(
    "SELECT pid, objid::bigint FROM pg_locks WHERE locktype = 'advisory' AND granted AND objsubid = 2"
    " AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
    " AND classid::bigint = :space"
)
_LEASE_SETTINGS = sa.text(
    "SELECT set_config(name, :lease, false) FROM pg_settings"
    " WHERE name IN ('idle_session_timeout', 'idle_in_transaction_session_timeout', 'statement_timeout')"
)
_COUNT_COMMIT = (
    schema.holders.update()
    .where(schema.holders.c.shard == sa.bindparam("index"))
    .values(commits=sa.bindparam("now"))
)


class StateUnreachable(StateError):
    """The state cannot be used now but may be later, as when the server is down or is failing over."""


class PostgresBackend:
    """The `Backend` for a PostgreSQL database, which shards and their standbys may share."""

    def __init__(self, url: str, shard: Shard) -> None:
        address = sa.make_url(normalise_url(url))
        servers = {key: address.query[key] for key in ("host", "port") if key in address.query}
        self.name = unquote(address.set(query=servers).render_as_string(hide_password=True))
        self.shard = shard
        options = {
            "application_name": "rarewatch state",
            "connect_timeout": 3,
            # These two cover SQLAlchemy's own first queries, which run before `_deadline` can start.
            "tcp_user_timeout": 1000 * LEASE,
            "keepalives_idle": LEASE,
        }
        if count_hosts(dict(address.query)) > 1 and "target_session_attrs" not in address.query:
            # Otherwise libpq would stay with the first server that answers, though it is only a standby.
            options["target_session_attrs"] = "read-write"
        ignore_unreadable_home()
        try:
            self._engine = sa.create_engine(address, poolclass=sa.NullPool, connect_args=options)
        except ImportError:
            raise StateError(f"cannot keep state in {self.name}: {missing_driver(url)}") from None
        self._lock = threading.Lock()
        self._connection: sa.Connection | None = None
        self._token = secrets.token_hex(8)
        self._commits = 0
        self._last_error = f"the state in {self.name} is not connected"
        self._closed = False

    def acquire(self) -> bool:
        return self._connect_and_lock(again=False)

    def probe(self) -> None:
        try:
            with self._engine.connect() as connection, _deadline(connection), connection.begin():
                self._require_writable(connection)
        except SQLAlchemyError as error:
            raise self._unusable(error) from None

    def maintain(self) -> bool:
        """Raises StateUnreachable while it is not known who holds the lock."""
        if self._connection is not None:
            with suppress(StateError), self.transaction() as connection:
                connection.execute(sa.select(1))
        return self._connection is not None or self._connect_and_lock(again=True)

    def sync(self) -> None:
        """Do nothing: the server has waited for its disk at each commit."""

    @contextmanager
    def transaction(self, counted: bool = False) -> Iterator[sa.Connection]:
        with self._lock:
            connection = self._connection
            if connection is None:
                raise StateUnreachable(self._last_error)
            try:
                with _deadline(connection), connection.begin():
                    yield connection
                    if counted:
                        connection.execute(
                            _COUNT_COMMIT, {"index": self.shard.index, "now": self._commits + 1}
                        )
                self._commits += counted
            except SQLAlchemyError as error:
                raise self._unusable(error) from None
            finally:
                # SQLAlchemy would quietly reconnect, and the new session would not hold the lock.
                if connection.invalidated:
                    self._connection = None
                    connection.close()

    @contextmanager
    def reader(self) -> Iterator[sa.Connection]:
        try:
            with self._engine.connect().execution_options(postgresql_readonly=True) as connection:
                yield connection
        except SQLAlchemyError as error:
            raise self._unusable(error) from None

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._connection is not None:
                self._connection.close()
                self._connection = None

    def _connect_and_lock(self, again: bool) -> bool:
        """Open the session that holds the lock. `again` means that we held it before and lost it."""
        try:
            with ExitStack() as held:
                connection = held.enter_context(self._engine.connect())
                with _deadline(connection) as deadline, connection.begin():
                    space = self._prepare_session(connection)
                    locked = self._lock_shard(connection, space)
                    if locked:
                        self._create_or_migrate(connection, space, deadline)
                    if again:
                        if not self._is_unchanged(connection):
                            return False
                        if not locked:
                            raise self._not_ready("has not yet ended this daemon's last session")
                    elif locked:
                        self._record_holder(connection)
                    else:
                        return False
                with self._lock:
                    if not self._closed:
                        self._connection = connection
                        held.pop_all()
                return True
        except SQLAlchemyError as error:
            raise self._unusable(error) from None

    def _prepare_session(self, connection: sa.Connection) -> int:
        """Set the session's timeouts, and return the first key of this state's advisory locks."""
        connection.execute(_LEASE_SETTINGS, {"lease": f"{LEASE}s"})
        # A write must not wait long for a locked table, because polls queue behind it.
        connection.exec_driver_sql("SET lock_timeout = '1s'")
        self._require_writable(connection)
        return zlib.crc32(f"rarewatch:{connection.scalar(sa.select(sa.func.current_schema()))}".encode()) >> 1

    def _lock_shard(self, connection: sa.Connection, space: int) -> bool:
        _call_lock(connection, "pg_advisory_xact_lock_shared", space, _OPENING_LOCK)
        if not _call_lock(
            connection, "pg_try_advisory_lock", space, self.shard.count << 16 | self.shard.index
        ):
            return False
        # Shards of two different counts would share monitors, so the later ones wait for the earlier to stop.
        locks = connection.execute(_HELD_LOCKS, {"space": space}).all()
        return all(key >> 16 in (0, self.shard.count) for _, key in locks)

    def _create_or_migrate(self, connection: sa.Connection, space: int, deadline: threading.Timer) -> None:
        try:
            _call_lock(connection, "pg_advisory_xact_lock", space, _FORMAT_LOCK)
        except OperationalError as error:
            if getattr(error.orig, "sqlstate", None) != _LOCK_TIMEOUT:
                raise
            raise self._not_ready("is busy while another rarewatch creates or migrates the tables") from None
        version = migrations.stored_format(connection, self.name)
        if version is None:
            migrations.create(connection)
        elif version < migrations.FORMAT:
            # A shard that is running would go on writing the old format. One that is still opening is
            # harmless, because it waits for the format lock and then sees the new format.
            locks = connection.execute(_HELD_LOCKS, {"space": space}).all()
            if {pid for pid, _ in locks} - {pid for pid, key in locks if key == _OPENING_LOCK}:
                raise self._not_ready(
                    f"still has shards of an older rarewatch, which write format {version}; stop or upgrade "
                    f"them all, so that this one can migrate the state to format {migrations.FORMAT}"
                )
            # A large state may take longer than the lease. TCP keepalives still notice a dead server.
            deadline.cancel()
            connection.exec_driver_sql("SET LOCAL statement_timeout = 0")
            migrations.migrate(connection, self.name, version)

    def _require_writable(self, connection: sa.Connection) -> None:
        if connection.scalar(sa.select(sa.func.current_setting("transaction_read_only"))) == "on":
            raise self._not_ready(
                "is read-only; unless a failover is under way, point `state` at the primary"
            )

    def _is_unchanged(self, connection: sa.Connection) -> bool:
        """Return whether no other daemon has held the shard since we did, and no failover lost a commit.

        Otherwise the counts in our memory no longer match the state.
        """
        holder = connection.execute(schema.holders.select().filter_by(shard=self.shard.index)).first()
        return holder is not None and holder.token == self._token and holder.commits >= self._commits

    def _record_holder(self, connection: sa.Connection) -> None:
        holders, shard = schema.holders, self.shard
        connection.execute(holders.delete().where(holders.c.shards != shard.count))
        holder = {"shard": shard.index, "shards": shard.count, "token": self._token, "commits": 0}
        schema.upsert(connection, holders, [holder])

    def _not_ready(self, obstacle: str) -> StateUnreachable:
        self._last_error = f"cannot use the state in {self.name}: the server {obstacle}"
        return StateUnreachable(self._last_error)

    def _unusable(self, error: SQLAlchemyError) -> StateError:
        cause = cause_of(error)
        advice = (
            advice_for(cause)
            or "Check that the server is up and that this account may create and write tables there"
        )
        self._last_error = f"cannot use the state in {self.name}: {cause}. {advice}"
        refused = re.search("authentication|does not exist|pg_hba|no password", cause)
        temporary = isinstance(error, OperationalError) and not refused
        return (StateUnreachable if temporary else StateError)(self._last_error)


def _call_lock(connection: sa.Connection, function: str, space: int, key: int) -> object:
    """Call one of PostgreSQL's advisory lock functions, and return its result."""
    keys = sa.literal(space, sa.Integer), sa.literal(key, sa.Integer)
    return connection.scalar(sa.select(getattr(sa.func, function)(*keys)))


@contextmanager
def _deadline(connection: sa.Connection) -> Iterator[threading.Timer]:
    """Cut the connection after `LEASE` seconds. A server's timeout cannot reach us over a dead network."""
    with closing(SocketCutter(connection.connection.fileno())) as cutter:
        timer = threading.Timer(LEASE, cutter.cut)
        timer.daemon = True
        timer.start()
        try:
            yield timer
        finally:
            timer.cancel()
