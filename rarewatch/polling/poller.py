"""Runs one monitor's polls: query the source, count in the tracker, and hand the result to the dispatcher.

The dispatcher then commits the result, submits its alerts for delivery, and publishes its snapshot.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence

from rarewatch.errors import RarewatchError
from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.readings import Readings, Rejection
from rarewatch.monitoring.snapshot import Health, Snapshot
from rarewatch.monitoring.tracker import Tracker
from rarewatch.polling.backfill_log import BackfillLog
from rarewatch.polling.clock import Clock, StepWatcher
from rarewatch.polling.dispatcher import Dispatcher
from rarewatch.polling.free_memory import ThreadChanges
from rarewatch.polling.heartbeat import Heartbeat
from rarewatch.redaction import redact
from rarewatch.settings import Monitor
from rarewatch.sources.base import Source
from rarewatch.sources.errors import ResultTooLarge, SourceError, SourceTimeout
from rarewatch.sources.source_label import with_source_label
from rarewatch.state.archive import StoredArchive

log = logging.getLogger(__name__)

_LOGGED_REJECTIONS = 10
_REMEMBERED_REJECTIONS = 10_000
_FEW_ROWS = 1000
_LONGEST_PAUSE = 5.0
"""A reading that has waited this many seconds, as when no thread could start, is too old to count as new."""


def _can_wait(readings: Readings, time_slice: Slice | None) -> bool:
    """A `trial_rate` may be multiplied by the time until its row is counted, so that row must not wait."""
    if len(readings.failures) > _FEW_ROWS:
        return False
    return time_slice.is_last if time_slice else readings.trial_rate is None


class Poller:
    """Connects one monitor's source, tracker and archive.

    Every change takes three steps under the lock: call the tracker, save it to the archive, and dispatch.
    The lock is never held during a query, so a hung query delays neither a reload nor a `stale` alert.
    """

    def __init__(
        self, monitor: Monitor, source: Source, archive: StoredArchive, dispatcher: Dispatcher, clock: Clock
    ) -> None:
        self.monitor = monitor
        self.source = source
        self.has_polled = False
        self.next_tick = 0.0
        """The time on the steady clock before which `tick` has nothing to do."""
        self.heartbeat = Heartbeat()
        """Beats when a poll begins and around each query, whether or not they succeed."""
        self._archive = archive
        self._dispatcher = dispatcher
        self._clock = StepWatcher(clock)
        self._log = logging.LoggerAdapter(log, {"monitor": monitor.id})
        self._backfill_log = BackfillLog(self._log)
        self._lock = threading.Lock()
        self._thread_changes = ThreadChanges()
        self._stopped = False
        self._must_reopen = False
        """The tracker has old settings or holds half a poll. It must be replaced, and must not be saved."""
        self._logged_rejections: set[object] = set()
        self._last_snapshot: Snapshot | None = None
        with archive.atomic():
            self.tracker = Tracker(monitor, archive, self._clock.read()[0], on_flood=dispatcher.publish_early)
        self._dispatch_new_tracker()

    def poll(self) -> None:
        for _ in self.poll_with_pauses():
            pass

    def poll_with_pauses(self) -> Iterator[None]:
        """Poll once, and again if a reload changed the monitor during the query.

        It pauses, with no lock held, where a small result can wait a moment to be counted.
        The reload asks for a poll too, but the scheduler skips that one while this one is running.
        """
        with self._thread_changes.polling(len(self.tracker.snapshot.keys)):
            while not (yield from self._try_poll()):
                pass

    def tick(self) -> None:
        """Between polls, withdraw what has gone stale and retry a failed commit, unless the lock is taken."""
        if self._lock.acquire(blocking=False):
            try:
                if not self._stopped and not self._must_reopen:
                    self._tick_tracker()
            except Exception:
                self._log.exception("unexpected failure between polls")
                self._must_reopen = True
            finally:
                self._lock.release()

    def reconfigure(self, monitor: Monitor, source: Source) -> None:
        with self._lock:
            self.monitor, self.source = monitor, source
            self._must_reopen = True
            self._reopen_tracker()

    def stop(self) -> None:
        """Make no more changes. This waits for a commit that is under way, but not for a query."""
        with self._lock:
            self._stopped = True

    def _try_poll(self) -> Generator[None, None, bool]:
        """Return False if the poll must be repeated: for new settings, other slices or a newer reading."""
        began = time.monotonic()
        self.heartbeat.beat()
        with self._lock:
            if self._stopped or (self._must_reopen and not self._recover()):
                return True
            tracker, source = self.tracker, with_source_label(self.source, self.tracker.monitor)
            now = self._now()
        monitor, time_slice = tracker.monitor, None
        try:
            with self.heartbeat.waiting(source.settings.timeout):
                complete_until = source.complete_until(monitor) if monitor.reads_slices else math.inf
            for time_slice in tracker.slices(now, complete_until):
                with self.heartbeat.waiting(source.settings.timeout):
                    if time_slice:
                        span = time_slice.start, time_slice.end
                        readings = source.read(monitor, span, tracker.series_to_keep(time_slice))
                    else:
                        readings = source.read(monitor)
                if _can_wait(readings, time_slice):
                    paused_at = time.monotonic()
                    yield
                    if (pause := time.monotonic() - paused_at) > _LONGEST_PAUSE and not time_slice:
                        return False
                    began += pause
                with self._lock:
                    if self._stopped or tracker is not self.tracker:
                        return self._stopped
                    self._log_rejections(readings.rejected)
                    alerts = self._update_and_save(
                        tracker.observe, readings, time_slice, time.monotonic() - began
                    )
                    self._dispatch(alerts)
                if time_slice:
                    self._backfill_log.counted(time_slice, time.monotonic())
                del readings  # Free these rows before the next slice is read.
        except Exception as error:
            with self._lock:
                if self._stopped or tracker is not self.tracker:
                    return self._stopped
                if time_slice and isinstance(error, SourceError) and self._can_go_on(time_slice, error):
                    return False
                self._record_failure(error, time.monotonic() - began)
        return True

    # The methods below are called with the lock held, or from the constructor.

    def _can_go_on(self, time_slice: Slice, error: SourceError) -> bool:
        """Tell the tracker that a slice could not be read. Return whether the poll can go on another way."""
        if time_slice.is_recount:
            what = "a correction for maintenance" if time_slice.is_correction else "a recount"
            self._log.warning("%s failed, and will be tried again: %s", what, error)
            self.tracker.postpone(time_slice, too_heavy=isinstance(error, ResultTooLarge | SourceTimeout))
            return True
        if isinstance(error, SourceTimeout):
            self.tracker.timed_out(time_slice)
        return isinstance(error, ResultTooLarge) and self.tracker.split(time_slice)

    def _update_and_save(self, update: Callable[..., list[Alert]], *arguments: object) -> list[Alert]:
        """Call a method of the tracker with the time and these arguments, save, and return its alerts."""
        with self._archive.atomic():
            try:
                alerts = update(self._now(), *arguments)
                self.tracker.save()
            except RarewatchError as refusal:
                # The tracker raises this only between whole steps, so what it has done so far is kept.
                alerts = self.tracker.fail(self._now(), redact(str(refusal)))
                self.tracker.save()
            except Exception:
                self._must_reopen = True
                raise
        return alerts

    def _dispatch(self, alerts: Sequence[Alert]) -> None:
        """Hand the archive, the tracker's snapshot and the alerts on, and log a change of health."""
        snapshot, before = self.tracker.snapshot, self._last_snapshot
        self._last_snapshot = snapshot
        # Each slice of a backfill is committed, but only the last one makes a new snapshot.
        self._dispatcher.dispatch(self._archive, None if snapshot is before else snapshot, alerts)
        is_fresh = snapshot.health.last_success_at == snapshot.taken_at and snapshot is not before
        rest = self.monitor.stale_after / 2 if is_fresh and not self._archive.unsaved else 0.0
        self.next_tick = self._clock.last.steady + rest
        self.has_polled = self.has_polled or snapshot.health.polled_at is not None
        if before and snapshot.health.failed_polls > before.health.failed_polls:
            self._log.error("poll failed: %s", snapshot.health.error)
        elif before and before.health.error and snapshot.health.up:
            self._log.info("polls are good again")
        if before and snapshot is not before:
            self._log_new_warnings(snapshot.health, before.health)

    def _log_new_warnings(self, health: Health, before: Health) -> None:
        """Log a skipped increase or a piece of advice once, not at every poll for as long as it lasts."""
        for message in health.skips:
            if message not in before.skips:
                self._log.warning("increase skipped: %s", message)
        for message in health.advice:
            if message not in before.advice:
                self._log.warning("%s", message)

    def _record_failure(self, error: Exception, duration: float) -> None:
        message = self._explain(error)
        if self._must_reopen and not self._reopen_tracker():
            return
        alerts = self._update_and_save(self.tracker.fail, message, duration)
        self._dispatch(alerts)

    def _tick_tracker(self) -> None:
        if (alerts := self.tracker.tick(self._now())) is not None:
            self.tracker.save()
            self._dispatch(alerts)
        elif self._archive.unsaved:
            self._dispatcher.dispatch(self._archive)

    def _recover(self) -> bool:
        """Before a poll, replace a tracker that cannot be saved. Return whether that worked."""
        if not self._reopen_tracker():
            return False
        # A `stale` alert that the old tracker fired was never stored. Let the new tracker fire it too,
        # or it would never send the resolve.
        self._tick_tracker()
        return True

    def _reopen_tracker(self) -> bool:
        """Make a new tracker from the last whole poll in the archive. Return whether that worked."""
        try:
            with self._archive.atomic():
                now, health = self._now(), self.tracker.snapshot.health
                self.tracker = Tracker(
                    self.monitor, self._archive, now, health, self._dispatcher.publish_early
                )
        except Exception as error:
            # The old tracker can still report the failure and go stale. It is not saved, because it may
            # hold half a poll.
            self._dispatch(self.tracker.fail(self._now(), f"cannot open the history: {self._explain(error)}"))
            return False
        self._must_reopen = False
        self._dispatch_new_tracker()
        return True

    def _dispatch_new_tracker(self) -> None:
        """Save a tracker that was just opened, and dispatch the alerts that its new settings ended."""
        if self.tracker.started_afresh:
            self._log.warning("`kind` or `labels` changed, so the monitor starts afresh")
        self.tracker.save()
        self._dispatch(self.tracker.opening_alerts)

    def _now(self) -> float:
        """Return the time, after telling the tracker of any step of the clock."""
        now, step = self._clock.read()
        if step:
            self.tracker.clock_stepped(step)
        return now

    def _explain(self, error: Exception) -> str:
        """Return the message to show for an error, and log its traceback if it was unexpected."""
        if isinstance(error, RarewatchError):
            return redact(str(error))
        self._log.error("unexpected failure in a poll", exc_info=error)
        return f"internal error ({type(error).__name__}); the log has the details"

    def _log_rejections(self, rejected: Sequence[Rejection]) -> None:
        """Log a rejected row once, not at every poll. If there are many, log a few and count the rest."""
        present = {(r.key, r.reason): r for r in rejected[:_REMEMBERED_REJECTIONS]}
        new = [rejection for kind, rejection in present.items() if kind not in self._logged_rejections]
        self._logged_rejections = set(present)
        for rejection in new[:_LOGGED_REJECTIONS]:
            self._log.warning("row left out: %s", rejection.message)
        if len(new) > _LOGGED_REJECTIONS:
            self._log.warning("%d more rows left out", len(rejected) - _LOGGED_REJECTIONS)
