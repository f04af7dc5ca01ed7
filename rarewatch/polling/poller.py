"""One monitor's polls: query, count, commit, publish, deliver."""

import logging
import threading
import time
from collections.abc import Callable, Sequence

from rarewatch.errors import RarewatchError
from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.readings import Rejection
from rarewatch.monitoring.snapshot import Snapshot
from rarewatch.monitoring.tracker import Tracker
from rarewatch.polling.clock import Clock, StepWatcher
from rarewatch.redaction import redact
from rarewatch.settings import Monitor
from rarewatch.sources.errors import SourceTimeout
from rarewatch.sources.sql.database import Database
from rarewatch.state.archive import StoredArchive

log = logging.getLogger(__name__)

Settle = Callable[[StoredArchive, Snapshot | None, Sequence[Alert]], None]
"""Commits the archive with the alerts, publishes the snapshot, then delivers the alerts."""

_LOGGED_REJECTIONS = 10
_REMEMBERED_REJECTIONS = 10_000


class Poller:
    """The lock is never held during a query, so a hung one delays no reload and no `stale` alert."""

    def __init__(
        self, monitor: Monitor, database: Database, archive: StoredArchive, settle: Settle, clock: Clock
    ) -> None:
        self.monitor = monitor
        self.database = database
        self._archive = archive
        self._settle = settle
        self._clock = StepWatcher(clock)
        self._log = logging.LoggerAdapter(log, {"monitor": monitor.name})
        self._lock = threading.Lock()
        self._stopped = False
        self._must_reopen = False
        self.has_polled = False
        self._logged: set[object] = set()
        self._shown: Snapshot | None = None
        with archive.atomic():
            self.tracker = Tracker(monitor, archive, self._clock.read()[0])
        self._opened()

    def poll(self) -> None:
        # The scheduler skips the poll that a reload asks for while this one runs, so this one makes it.
        while self._poll_was_overtaken():
            pass

    def _poll_was_overtaken(self) -> bool:
        """Poll. True if new settings came meanwhile, and the answer was thrown away."""
        began = time.monotonic()
        with self._lock:
            if self._stopped or (self._must_reopen and not self._recover()):
                return False
            tracker, database = self.tracker, self.database
            slices = tracker.slices(self._now())
        time_slice: Slice | None = None
        try:
            for time_slice in slices:
                readings = database.read(
                    tracker.monitor, (time_slice.start, time_slice.end) if time_slice else None
                )
                with self._lock:
                    if self._stopped or tracker is not self.tracker:
                        return not self._stopped
                    self._log_rejections(readings.rejected)
                    self._apply(tracker.observe, readings, time_slice, time.monotonic() - began)
                del readings
        except Exception as error:
            with self._lock:
                if self._stopped or tracker is not self.tracker:
                    return not self._stopped
                if time_slice and isinstance(error, SourceTimeout):
                    tracker.timed_out(time_slice)
                self._fail(error, time.monotonic() - began)
        return False

    def tick(self) -> None:
        """Between polls: withdraw what has gone stale, and retry a commit that failed."""
        if self._lock.acquire(blocking=False):
            try:
                if not self._stopped and not self._must_reopen:
                    self._pass_time()
            except Exception:
                self._log.exception("unexpected failure between polls")
                self._must_reopen = True
            finally:
                self._lock.release()

    def reconfigure(self, monitor: Monitor, database: Database) -> None:
        with self._lock:
            self.monitor, self.database = monitor, database
            self._must_reopen = True
            self._reopen()

    def stop(self) -> None:
        """Waits for a commit under way, but for no query."""
        with self._lock:
            self._stopped = True

    def _now(self) -> float:
        now, step = self._clock.read()
        if step:
            self.tracker.clock_stepped(step)
        return now

    def _pass_time(self) -> None:
        if (alerts := self.tracker.tick(self._now())) is not None:
            self.tracker.save()
            self._finish(alerts)
        elif self._archive.unsaved:
            self._settle(self._archive, None, [])

    def _apply(self, change: Callable[..., list[Alert]], *arguments: object) -> None:
        with self._archive.atomic():
            try:
                alerts = change(self._now(), *arguments)
                self.tracker.save()
            except RarewatchError as refusal:
                # Monitoring refuses only between whole steps, so what it has done so far stands.
                alerts = self.tracker.fail(self._now(), redact(str(refusal)))
                self.tracker.save()
            except Exception:
                self._must_reopen = True
                raise
        self._finish(alerts)

    def _finish(self, alerts: Sequence[Alert]) -> None:
        snapshot, before = self.tracker.snapshot, self._shown
        self._shown = snapshot
        # The slices of a backfill are committed one by one, but have nothing to show until the last.
        self._settle(self._archive, None if snapshot is before else snapshot, alerts)
        self.has_polled = self.has_polled or snapshot.health.polled_at is not None
        if before and snapshot.health.failed_polls > before.health.failed_polls:
            self._log.error("poll failed: %s", snapshot.health.error)
        elif before and before.health.error and snapshot.health.up:
            self._log.info("polls are good again")

    def _explain(self, error: Exception) -> str:
        if isinstance(error, RarewatchError):
            return redact(str(error))
        self._log.error("unexpected failure in a poll", exc_info=error)
        return f"internal error ({type(error).__name__}); the log has the details"

    def _fail(self, error: Exception, duration: float) -> None:
        message = self._explain(error)
        if not self._must_reopen or self._reopen():
            self._apply(self.tracker.fail, message, duration)

    def _recover(self) -> bool:
        if not self._reopen():
            return False
        # A `stale` that fired meanwhile was not stored. It fires again here, or nothing would end it.
        self._pass_time()
        return True

    def _reopen(self) -> bool:
        """Take up the last whole poll again: for new settings, or after a poll broke off half done."""
        try:
            with self._archive.atomic():
                self.tracker = Tracker(self.monitor, self._archive, self._now(), self.tracker.snapshot.health)
        except Exception as error:
            # The old tracker may be half way through a poll: good for going stale, but not for storing.
            self._finish(self.tracker.fail(self._now(), f"cannot open the history: {self._explain(error)}"))
            return False
        self._must_reopen = False
        self._opened()
        return True

    def _opened(self) -> None:
        if self.tracker.started_afresh:
            self._log.warning("`kind` or `labels` changed, so the monitor starts afresh")
        self.tracker.save()
        self._finish(self.tracker.opening_alerts)

    def _log_rejections(self, rejected: Sequence[Rejection]) -> None:
        """Each once for as long as it lasts. Memory is bounded, so past a point only a count is given."""
        present = {(r.key, r.reason): r for r in rejected[:_REMEMBERED_REJECTIONS]}
        new = [rejection for kind, rejection in present.items() if kind not in self._logged]
        self._logged = set(present)
        for rejection in new[:_LOGGED_REJECTIONS]:
            self._log.warning("row left out: %s", rejection.message)
        if len(new) > _LOGGED_REJECTIONS:
            self._log.warning("%d more rows left out", len(rejected) - _LOGGED_REJECTIONS)
