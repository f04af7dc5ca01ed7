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
from rarewatch.state.outbox import Outbox

log = logging.getLogger(__name__)

_PAUSE = 2.0
"""Seconds without attempts after a failed write, or a thousand monitors would each wait on a locked file."""


class Store:
    def __init__(self, backend: Backend) -> None:
        """`backend` holds the lock already."""
        self.outbox = Outbox(backend)
        self.write_errors = 0
        self.written_bytes = 0
        self._backend = backend
        self._archives: dict[str, StoredArchive] = {}
        self.own_archive = StoredArchive(f"(shard {backend.shard.index})", backend, self.outbox)
        """For records about the daemon itself, under a name that no monitor can have."""
        self._mutex = threading.Lock()
        self._behind: set[str] = set()
        self._write_error: str | None = None
        self._upkeep_error: str | None = None
        self._paused_until = 0.0

    @property
    def error(self) -> str | None:
        """Why the stored state lags behind the memory, if it does."""
        return self._upkeep_error or (self._write_error if self._behind else None)

    def monitors(self) -> set[str]:
        """Those with history that is ours, written or not."""
        query = sa.select(schema.records.c.monitor).where(schema.records.c.name == HEAD)
        with self._backend.transaction() as connection:
            stored = {name for name in connection.scalars(query) if self._backend.shard.holds(name)}
        return stored | {name for name, archive in self._archives.items() if archive.unsaved}

    def archive(self, monitor: str) -> StoredArchive:
        if monitor not in self._archives:
            self._archives[monitor] = StoredArchive(monitor, self._backend, self.outbox)
        return self._archives[monitor]

    def commit(self, archive: StoredArchive, insist: bool = False) -> None:
        """Never raises: a failure shows in `error`, and the changes wait in the archive."""
        if not insist and time.monotonic() < self._paused_until:
            with self._mutex:
                self._behind.add(archive.monitor)
            return
        try:
            written = archive.commit()
        except Exception as error:
            cause = self._explain(error)
            log.error("%s. Counts are kept in memory until they can be written", cause)
            with self._mutex:
                self.write_errors += 1
                self._write_error = cause
                self._behind.add(archive.monitor)
                self._paused_until = time.monotonic() + _PAUSE
            return
        with self._mutex:
            self.written_bytes += written
            if self._behind == {archive.monitor}:
                log.info("the state is being written again")
            self._behind.discard(archive.monitor)

    def maintain(self) -> bool:
        """Call about once a second. False if another daemon has taken the state over."""
        try:
            if not self._backend.maintain():
                return False
            self.outbox.sweep()
            self._upkeep_error = None
        except Exception as error:
            self._upkeep_error = self._explain(error)
            log.error("%s", self._upkeep_error)
        return True

    def close(self) -> None:
        try:
            self.outbox.sweep()
        except StateError as error:
            log.warning("%s. Some alerts will be delivered again at the next start", error)
        self._backend.close()

    def _explain(self, error: Exception) -> str:
        """The process can also run out of memory, threads or descriptors, and that passes too."""
        if isinstance(error, StateError):
            return str(error)
        return f"cannot use the state in {self._backend.name}: {type(error).__name__}: {cause_of(error)}"
