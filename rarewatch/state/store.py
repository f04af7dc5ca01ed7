"""The state as a whole: every monitor's archive, the outbox, and whether writing works."""

import logging
import threading
import time

import sqlalchemy as sa

from rarewatch.monitoring.storage.checkpoint import HEAD
from rarewatch.state import schema
from rarewatch.state.archive import StoredArchive
from rarewatch.state.backend import Backend
from rarewatch.state.errors import StateError, cause_of
from rarewatch.state.history import expire_history
from rarewatch.state.outbox import Outbox

log = logging.getLogger(__name__)

_PAUSE = 2.0
"""Seconds to skip writes after one fails. Otherwise every monitor in turn would wait on a locked file."""


class Store:
    """The open state: it hands out archives, commits them, and remembers whether writing works."""

    def __init__(self, backend: Backend) -> None:
        """The backend must have been acquired already."""
        self.outbox = Outbox(backend)
        self.write_errors = 0
        self.written_bytes = 0
        self._backend = backend
        self._archives: dict[str, StoredArchive] = {}
        self.own_archive = StoredArchive(f"(shard {backend.shard.index})", backend, self.outbox)
        """Holds the records about the daemon itself, under a name that no monitor can have."""
        self._lock = threading.Lock()
        self._unsaved_monitors: set[str] = set()
        self._write_error: str | None = None
        self._maintenance_error: str | None = None
        self._paused_until = 0.0

    @property
    def error(self) -> str | None:
        """Why the stored state lags behind the memory, if it does."""
        return self._maintenance_error or (self._write_error if self._unsaved_monitors else None)

    def monitors(self) -> set[str]:
        """Return the names of this shard's monitors that have history, whether committed yet or not."""
        query = sa.select(schema.records.c.monitor).where(schema.records.c.name == HEAD)
        with self._backend.transaction() as connection:
            stored = {name for name in connection.scalars(query) if self._backend.shard.holds(name)}
        return stored | {name for name, archive in self._archives.items() if archive.unsaved}

    def archive(self, monitor: str) -> StoredArchive:
        if monitor not in self._archives:
            self._archives[monitor] = StoredArchive(monitor, self._backend, self.outbox)
        return self._archives[monitor]

    def commit(self, archive: StoredArchive, force: bool = False) -> None:
        """Commit the archive. It never raises: a failure shows in `error`, and the changes are kept.

        For a short pause after a failure nothing is tried, unless `force` is set.
        """
        if not force and time.monotonic() < self._paused_until:
            with self._lock:
                self._unsaved_monitors.add(archive.monitor)
            return
        try:
            written = archive.commit()
        except Exception as error:
            cause = self._explain(error)
            log.error("%s. Counts are kept in memory until they can be written", cause)
            with self._lock:
                self.write_errors += 1
                self._write_error = cause
                self._unsaved_monitors.add(archive.monitor)
                self._paused_until = time.monotonic() + _PAUSE
            return
        with self._lock:
            self.written_bytes += written
            if self._unsaved_monitors == {archive.monitor}:
                log.info("the state is being written again")
            self._unsaved_monitors.discard(archive.monitor)

    def maintain(self) -> bool:
        """Keep the lock, get commits onto the disk, and delete finished deliveries. Call it once a second.

        Return False if another daemon has taken the state over.
        """
        try:
            if not self._backend.maintain():
                return False
            self.outbox.delete_done()
            self._maintenance_error = None
        except Exception as error:
            self._maintenance_error = self._explain(error)
            log.error("%s", self._maintenance_error)
        return True

    def expire_history(self, now: float) -> None:
        """Delete the alerts that ended too long ago. A failure can wait, because readers skip them too."""
        try:
            expire_history(self._backend, now)
        except StateError as error:
            log.warning("%s. Old alerts will be deleted from the history later", error)

    def close(self) -> None:
        try:
            self.outbox.delete_done()
        except StateError as error:
            log.warning("%s. Some alerts will be delivered again at the next start", error)
        self._backend.close()

    def _explain(self, error: Exception) -> str:
        """Word any error as a failure of the state.

        The process can also run out of memory, threads or descriptors, and that may be temporary too.
        """
        if isinstance(error, StateError):
            return str(error)
        return f"cannot use the state in {self._backend.name}: {type(error).__name__}: {cause_of(error)}"
