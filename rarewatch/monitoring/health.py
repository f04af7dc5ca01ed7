"""Keeps track of how a monitor's polls are going."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from rarewatch.monitoring.deadlines import Deadlines
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.readings import Rejection, RejectReason
from rarewatch.monitoring.snapshot import Health
from rarewatch.monitoring.storage.archive import Record
from rarewatch.settings import Monitor

_SHOWN_REJECTIONS = 5

NEVER_POLLED = Health(
    up=False,
    stale=True,
    polled_at=None,
    last_success_at=None,
    error=None,
    poll_duration=0.0,
    good_polls=0,
    failed_polls=0,
    rows_rejected=dict.fromkeys(RejectReason, 0),
    rejections=(),
    counter_resets=0,
)


class HealthRecorder:
    """Records the outcome of each poll, and says when good polls are overdue."""

    def __init__(self, monitor: Monitor, saved: Record, earlier: Health, now: float) -> None:
        """`earlier` carries this process's counts of polls over a reload."""
        self._monitor = monitor
        self._health = replace(earlier, last_success_at=saved.get("last_success_at"))
        self._opened_at = now
        self._progress_at: float = saved.get("progress_at", now)
        """When the last good poll was, or when a backfill last came closer to the present."""
        self._backfill_behind: float | None = None
        """The fewest seconds by which a backfill has been behind the clock. None once it has caught up."""

    def at(self, now: float) -> Health:
        since = self._health.last_success_at
        return replace(self._health, stale=since is None or now - since >= self._monitor.stale_after)

    def is_overdue(self, now: float) -> bool:
        """Whether the monitor is stale, and is not merely starting or busy with a backfill."""
        return now - self._progress_at >= self._monitor.stale_after

    def awaits_first_poll(self, now: float) -> bool:
        return self._health.polled_at is None and now - self._opened_at < self._monitor.stale_after

    def deadlines(self) -> Deadlines:
        if not self._health.up:
            yield self._progress_at + self._monitor.stale_after

    def poll_succeeded(self, now: float, duration: float) -> None:
        self._progress_at = now
        self._health = replace(
            self._health,
            up=True,
            polled_at=now,
            last_success_at=now,
            error=None,
            poll_duration=duration,
            good_polls=self._health.good_polls + 1,
        )

    def poll_failed(self, now: float, error: str, duration: float) -> None:
        self._health = replace(
            self._health,
            up=False,
            polled_at=now,
            error=error,
            poll_duration=duration,
            failed_polls=self._health.failed_polls + 1,
        )

    def poll_overdue(self) -> None:
        self._health = replace(self._health, up=False)

    def backfill_advanced(self, now: float, time_slice: Slice, good: bool) -> None:
        """Delay the `stale` alert while a backfill is catching up. If it stops catching up, let it fire."""
        behind = now - time_slice.end
        if self._backfill_behind is None or behind <= self._backfill_behind - self._monitor.every:
            self._backfill_behind = behind
            self._progress_at = now if good else self._progress_at

    def caught_up(self) -> None:
        self._backfill_behind = None

    def count_resets(self, resets: int) -> None:
        self._health = replace(self._health, counter_resets=self._health.counter_resets + resets)

    def count_rejections(self, rejected: Sequence[Rejection]) -> None:
        """The messages of a backfill's earlier slices are kept, since they are all one poll."""
        counts = Counter(self._health.rows_rejected)
        counts.update(rejection.reason for rejection in rejected)
        earlier = () if self._backfill_behind is None else self._health.rejections
        messages = (*earlier, *(rejection.message for rejection in rejected[:_SHOWN_REJECTIONS]))
        shown = tuple(dict.fromkeys(messages))[:_SHOWN_REJECTIONS]
        self._health = replace(self._health, rows_rejected=dict(counts), rejections=shown)

    def shift_times(self, step: float) -> None:
        self._progress_at += step
        self._opened_at += step
        if self._backfill_behind is not None:
            self._backfill_behind += step
        if self._health.last_success_at is not None:
            self._health = replace(self._health, last_success_at=self._health.last_success_at + step)

    def save(self) -> Record:
        return {"progress_at": self._progress_at, "last_success_at": self._health.last_success_at}
