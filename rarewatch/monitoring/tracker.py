"""One monitor over time: readings go in, a snapshot and alert transitions come out."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.monitoring.alerts.evaluator import Alerting, Ending, Transitions
from rarewatch.monitoring.alerts.messages import alert_at, resolved_alert, verdict_sentence
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.readings import Readings, RejectReason, why_not_good
from rarewatch.monitoring.series.presence import thresholds
from rarewatch.monitoring.snapshot import Health, Snapshot
from rarewatch.monitoring.snapshot_builder import View
from rarewatch.monitoring.storage.archive import Archive
from rarewatch.monitoring.storage.checkpoint import (
    HEAD,
    column_fields,
    end_dropped_rules,
    open_columns,
    retire,
)
from rarewatch.monitoring.trends import Trends
from rarewatch.monitoring.windows.window_set import History, Intake
from rarewatch.settings import Monitor

_SHOWN_REJECTIONS = 5
_UNPOLLED = Health(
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


class Tracker:
    """A poll is `for piece in slices(now): observe(now, read(piece), piece)`, or `fail` if reading fails.

    Both return the alerts that fired or resolved, and leave the outcome in `snapshot`.
    """

    def __init__(self, monitor: Monitor, archive: Archive, now: float, health: Health = _UNPOLLED) -> None:
        """Take up what `archive` holds, under settings that may have changed since."""
        self.monitor = monitor
        self._archive = archive
        self.opening_alerts: list[Alert] = []
        """Those that the change of settings has ended."""
        head = archive.get(HEAD) or {}
        self.started_afresh = bool(head) and (
            head["kind"] != monitor.kind or set(head["labels"]) != set(monitor.labels)
        )
        if self.started_afresh:
            self.opening_alerts = retire(monitor.name, archive, now)
            archive.clear()
            head = {}

        self._series, self._own = open_columns(head, monitor.labels, archive)
        self.opening_alerts += end_dropped_rules(
            monitor.name, head, self._series, self._own, monitor.rules, now
        )
        self._history = History(monitor, self._series, archive, head.get("history", {}))
        self._alerting = Alerting(monitor, self._series, self._own)
        self.trends = Trends(monitor, self._series, archive, head.get("trends", {}))
        self._view = View(monitor, self._series, self._history)
        self._query = hashlib.sha256(f"{monitor.source}\n{monitor.query}".encode()).hexdigest()
        if head and head["query"] != self._query:
            self._history.query_changed()

        self._health = replace(health, last_success_at=head.get("last_success_at"))
        self._progress_at: float = head.get("progress_at", now)
        self._latest: float = head.get("saved_at", now)
        self._opened_at = now
        self._behind: float | None = None
        """The least distance from the clock that slices have reached. None once they have caught up."""
        self._arrive(now)
        self._show(now)

    def slices(self, now: float) -> Iterator[Slice | None]:
        return self._history.watermark.slices(now) if self.monitor.kind == "events" else iter([None])

    def timed_out(self, piece: Slice) -> None:
        self._history.watermark.timed_out(piece)

    def observe(
        self, now: float, readings: Readings, piece: Slice | None = None, duration: float = 0.0
    ) -> list[Alert]:
        """Count one query's rows. Verdicts wait for the last slice, so history pages nobody."""
        self._arrive(now)
        self._note_rejections(readings)
        problem = why_not_good(self.monitor.kind, readings)
        if problem and piece is None:
            return self.fail(now, problem, duration)
        intake = self._history.take(readings, now, piece)
        self._health = replace(self._health, counter_resets=self._health.counter_resets + intake.resets)
        self._record(intake, piece)
        if piece and piece.end < piece.goal:
            self._note_progress(now, piece, good=not problem)
            return []
        self._behind = None
        return self.fail(now, problem, duration) if problem else self._conclude(now, intake, duration)

    def fail(self, now: float, error: str, duration: float = 0.0) -> list[Alert]:
        self._arrive(now)
        self._health = replace(
            self._health,
            up=False,
            polled_at=now,
            error=error,
            poll_duration=duration,
            failed_polls=self._health.failed_polls + 1,
        )
        return self._announce(now, self._alerting.judge_source(now, self._overdue(now), good=False))

    def tick(self, now: float) -> list[Alert] | None:
        """Let time pass without a poll, as while a query hangs. None if that changes nothing."""
        stale_after, shown = self.monitor.stale_after, self.snapshot.health
        if self._health.polled_at is None and now - self._opened_at < stale_after:
            return None
        overdue = self._overdue(now)
        if shown.stale == self._is_stale(now) and (not overdue or self._alerting.source_alerts_settled()):
            return None
        before = [group.rule for group in self.snapshot.alerts if group.rule.when == "stale"]
        transitions = self._alerting.judge_source(now, overdue, good=False)
        if shown.stale and before and not transitions.fired:
            return None
        self._health = replace(self._health, up=False)
        return self._announce(now, transitions)

    def clock_stepped(self, step: float) -> None:
        """Move every time that was read from our clock, so that ages and durations stay true."""
        for timed in (self._series, self._own, self._history, self.trends):
            timed.shift_times(step)
        self._latest += step
        self._progress_at += step
        self._opened_at += step
        if self._behind is not None:
            self._behind += step
        if self._health.last_success_at is not None:
            self._health = replace(self._health, last_success_at=self._health.last_success_at + step)

    def save(self) -> None:
        """Put the present state in the archive, beside the history that is already there."""
        monitor = self.monitor
        head = {
            "kind": monitor.kind,
            "query": self._query,
            "forget_after": monitor.forget_after,
            "saved_at": self._latest,
            "progress_at": self._progress_at,
            "last_success_at": self._health.last_success_at,
            "history": self._history.save(),
            "trends": self.trends.save(),
            "rules": self._alerting.save(),
            **column_fields(self._series, self._own),
        }
        self._archive.put(HEAD, head)

    def _arrive(self, now: float) -> None:
        if now < self._latest:
            self.clock_stepped(now - self._latest)
        self._latest = now

    def _note_rejections(self, readings: Readings) -> None:
        rejected = Counter(self._health.rows_rejected)
        rejected.update(rejection.reason for rejection in readings.rejected)
        earlier = () if self._behind is None else self._health.rejections
        messages = (*earlier, *(rejection.message for rejection in readings.rejected[:_SHOWN_REJECTIONS]))
        shown = tuple(dict.fromkeys(messages))[:_SHOWN_REJECTIONS]
        self._health = replace(self._health, rows_rejected=dict(rejected), rejections=shown)

    def _note_progress(self, now: float, piece: Slice, good: bool) -> None:
        """Slices put off `stale` only while they gain on the clock; otherwise no good poll is in sight."""
        behind = now - piece.end
        if self._behind is None or behind <= self._behind - self.monitor.every:
            self._behind = behind
            self._progress_at = now if good else self._progress_at

    def _record(self, intake: Intake, piece: Slice | None) -> None:
        monitor, threshold = self.monitor, thresholds(self.monitor, self._series)
        if intake.increases and (piece is None or piece.goal - piece.start <= monitor.stale_after):
            self._alerting.feed(intake.increases, threshold, int(self._history.presence.here.sum()))
        assert self._history.counted_to is not None
        for window in monitor.windows:
            # A slice of backfill that is longer than a window says nothing of that window.
            if piece is None or piece.end - piece.start <= (window.length or np.inf):
                tally = self._history.tally(window)
                self.trends.sample(window, tally, self._history.counted_to, intake.usable, threshold)

    def _conclude(self, now: float, intake: Intake, duration: float) -> list[Alert]:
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
        self._series.assign("usable_at", intake.usable, now)
        gone = self._history.see_off(now, intake.returned)
        self._view.refresh(now)
        transitions = self._alerting.judge(now, self._view.counted_to, self._view.windows, intake, gone)
        alerts = self._announce(now, transitions, refresh=False)
        self._history.forget(now)
        return alerts

    def _is_stale(self, now: float) -> bool:
        since = self._health.last_success_at
        return since is None or now - since >= self.monitor.stale_after

    def _overdue(self, now: float) -> bool:
        """Stale, and not merely starting or busy with a backfill."""
        return now - self._progress_at >= self.monitor.stale_after

    def _show(self, now: float, refresh: bool = True) -> None:
        if refresh:
            self._view.refresh(now)
        health = replace(self._health, stale=self._is_stale(now))
        self.snapshot: Snapshot = self._view.snapshot(
            now, health, self._alerting.active(self._view.positions)
        )

    def _announce(self, now: float, transitions: Transitions, refresh: bool = True) -> list[Alert]:
        self._show(now, refresh)
        alerts = [self._resolved(now, ending) for ending in transitions.ended]
        for rule, rows in transitions.fired:
            group = next(group for group in self.snapshot.alerts if group.rule is rule)
            places = rows if rule.when == "stale" else self._view.positions[rows]
            alerts += [
                alert_at(self.snapshot, group, at) for at in np.searchsorted(group.rows, places).tolist()
            ]
        return alerts

    def _resolved(self, now: float, ending: Ending) -> Alert:
        monitor, rule, row = self.monitor, ending.rule, ending.row
        labels = dict(zip(monitor.labels, self._series.keys[row], strict=True)) if row >= 0 else {}
        detail = ""
        if rule.window and self._view.positions[row] >= 0:
            place = int(self._view.positions[row])
            detail = verdict_sentence(self.snapshot, place, self.snapshot.window(rule.window))
        times = (ending.fired_at, now)
        return resolved_alert(monitor.name, monitor.description, rule, labels, times, ending.reason, detail)
