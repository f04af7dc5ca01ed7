"""Follows one monitor over time: readings go in, and a snapshot and alert transitions come out."""

import math
from collections.abc import Callable, Container, Iterator
from itertools import chain

import numpy as np

from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.monitoring.alerts.conditions.base import GoodPoll
from rarewatch.monitoring.alerts.evaluator import AlertEvaluator, Transitions
from rarewatch.monitoring.alerts.messages import transition_alerts
from rarewatch.monitoring.alerts.overflow import rules_with_overflow
from rarewatch.monitoring.alerts.packing import FLOOD, collect_alerts
from rarewatch.monitoring.bursts import BurstWatch
from rarewatch.monitoring.deadlines import earliest
from rarewatch.monitoring.health import NEVER_POLLED, HealthRecorder
from rarewatch.monitoring.held_alerts import hold_alerts
from rarewatch.monitoring.ingest import INGESTORS
from rarewatch.monitoring.ingest.base import Ingested, Parts
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.maintenance.planned_work import PlannedWork
from rarewatch.monitoring.outages import Outages
from rarewatch.monitoring.quality import DataQuality, Incidents
from rarewatch.monitoring.readings import Key, Readings, why_not_good
from rarewatch.monitoring.series.counts import Mask, count
from rarewatch.monitoring.series.presence import Presence
from rarewatch.monitoring.snapshot import Health, Snapshot
from rarewatch.monitoring.snapshot_builder import SnapshotBuilder
from rarewatch.monitoring.storage.archive import Archive
from rarewatch.monitoring.storage.checkpoint import (
    HEAD,
    column_fields,
    end_dropped_rules,
    open_columns,
    retire,
    settings_digests,
)
from rarewatch.monitoring.trends import Trends
from rarewatch.monitoring.verdicts import Verdicts, compute_verdicts
from rarewatch.monitoring.windows.window_set import WindowSet
from rarewatch.settings import Monitor


class Tracker:
    """Holds all that is known of one monitor, and takes each poll through the stages of monitoring.

    A poll calls `observe` with the readings of each of `slices(now)`, or `fail` if it cannot read them.
    Both return the alerts that fired or resolved, and leave the outcome in `snapshot`.
    """

    def __init__(
        self,
        monitor: Monitor,
        archive: Archive,
        now: float,
        health: Health = NEVER_POLLED,
        on_flood: Callable[[Snapshot], None] | None = None,
        keeps_trends: bool = True,
    ) -> None:
        """Go on from what `archive` holds. The settings may have changed since it was written.

        A flood of alerts takes seconds to put into words. `on_flood` is given its snapshot before that.
        Only the charts of the status page need `keeps_trends`.
        """
        self._on_flood, self._keeps_trends = on_flood, keeps_trends
        self.monitor = monitor
        self._archive = archive
        self.opening_alerts: list[Alert] = []
        """The alerts that a change of settings has ended."""
        head = archive.get(HEAD) or {}
        self.started_afresh = bool(head) and (
            head["kind"] != monitor.kind or set(head["labels"]) != set(monitor.labels)
        )
        if self.started_afresh:
            self.opening_alerts = retire(monitor.id, archive, now)
            archive.clear()
            head = {}

        self._table, self._monitor_row = open_columns(head, monitor.labels, archive)
        self.opening_alerts += end_dropped_rules(
            monitor.id, head, self._table, self._monitor_row, rules_with_overflow(monitor.rules), now
        )
        history = head.get("history", {})
        self._quality = DataQuality(self._table)
        self._presence = Presence(monitor, self._table)
        self._windows = WindowSet(monitor, self._table, self._presence, archive, history)
        parts = Parts(monitor, self._table, self._presence, self._windows, archive)
        self._ingestor = INGESTORS[monitor.kind](parts, history)
        work = head.get("maintenance", {})
        self.maintenance = (
            PlannedWork(parts, self._ingestor, work) if PlannedWork.is_needed(monitor, work) else None
        )
        self._outages = Outages(monitor, self._table)
        self._bursts = BurstWatch(monitor, self._table)
        self._alerts = AlertEvaluator(monitor, self._table, self._monitor_row)
        self.trends = Trends(monitor, self._table, archive, head.get("trends", {}))
        self._health = HealthRecorder(monitor, head, health, now)
        self._builder = SnapshotBuilder(monitor)

        self._digests = settings_digests(monitor)
        changed = {name for name, digest in self._digests.items() if head.get(name) not in (None, digest)}
        if changed & {"query", "source_address"}:
            self._ingestor.query_changed()
            # A query that never found anything left nothing to compare, and the new one reads the history.
            if self._ingestor.silence.last_data_at is not None or (monitor.has_history and self._table.size):
                self._windows.query_changed_at = math.ceil(self._windows.counted_to or 0.0)
        if changed:
            self._alerts.settings_changed()
        self._latest: float = head.get("saved_at", now)
        self._set_time(now)
        if self.maintenance:
            declared_late = self.maintenance.declared_late(now)
            self._alerts.start_afresh(declared_late)
            self._bursts.forget(declared_late)
        self._note_feed()
        self._take_snapshot(self._verdicts(now), Transitions())

    def slices(self, now: float, complete_until: float = math.inf) -> Iterator[Slice | None]:
        """What a poll must read, in order. A monitor that reads no slices gets one None.

        `complete_until` is the time up to which the source has all its rows, if that is not the present.
        """
        return (self.maintenance or self._ingestor).slices(now, complete_until)

    def series_to_keep(self, time_slice: Slice) -> Container[Key] | None:
        """The series to count if this slice has too many. None if the slice should be split instead."""
        return self._ingestor.series_to_keep(time_slice)

    def timed_out(self, time_slice: Slice) -> None:
        self._ingestor.shorten(time_slice, too_large=False)

    def postpone(self, recount: Slice, too_heavy: bool) -> None:
        """A recount could not be read. New slices must not wait for it, so `slices` leaves it out."""
        if self.maintenance:
            self.maintenance.corrections.postpone(recount, too_heavy)
        if not recount.is_correction:
            self._ingestor.postpone(recount, too_heavy)

    def split(self, time_slice: Slice) -> bool:
        """The slice's result was too large. Returns whether `slices` will now give a shorter one."""
        return self._ingestor.shorten(time_slice, too_large=True)

    def observe(
        self, now: float, readings: Readings, time_slice: Slice | None = None, duration: float = 0.0
    ) -> list[Alert]:
        """Count one query's rows. Alerts are judged only after the last slice, so a backfill pages nobody."""
        self._set_time(now)
        work = self.maintenance
        if work and time_slice and time_slice.is_correction:
            work.corrections.count(readings, now, time_slice)
            return []
        self._health.begin_slice()
        self._health.count_rejections(readings.rejected)
        problem = why_not_good(self.monitor.kind, readings)
        if problem and time_slice is None:
            self._record_incidents(self._ingestor.all_rejected(readings, now), now)
            return self.fail(now, problem, duration)

        ingested = (work or self._ingestor).ingest(readings, now, time_slice)
        # A restart that a backfill finds did not happen just now.
        past = time_slice if time_slice and time_slice.end < time_slice.goal else None
        self._record_incidents(ingested.incidents, past.end if past and not past.is_recount else now)
        self._health.count_incidents(ingested, self._table.keys, now)
        if time_slice and time_slice.is_recount:
            return []
        if ingested.recent:
            # Each source of a monitor gets an equal share of the false alarms that it is allowed.
            series = count(self._presence.present) * max(self.monitor.source_count, 1)
            recent = work.outside(ingested.recent) if work else ingested.recent
            in_outage = self._outages.spanned_by(recent)
            self._bursts.observe(recent.only(~in_outage), series)
            self._alerts.observe(recent, in_outage, self._presence.thresholds, series)
        if self._keeps_trends:
            self._sample_trends(ingested, time_slice)
        if work:
            work.tidy()
        if time_slice and not time_slice.is_last:
            self._health.backfill_advanced(now, time_slice, good=not problem)
            self._ingestor.make_room(now, self._alerts.has_alerts())
            return []

        self._health.caught_up()
        if problem:
            return self.fail(now, problem, duration)
        self._health.poll_succeeded(now, duration)
        alerts = self._judge(now, ingested)
        # This numbers the rows anew, so it comes when nothing holds a row number any more.
        self._ingestor.forget(now)
        return alerts

    def fail(self, now: float, error: str, duration: float = 0.0) -> list[Alert]:
        self._set_time(now)
        self._ingestor.poll_failed()
        self._health.poll_failed(now, error, duration)
        self._hold_back_alerts(now)
        transitions = self._alerts.evaluate_without_poll(now, self._is_overdue(now))
        return self._take_snapshot(self._verdicts(now), transitions)

    def tick(self, now: float) -> list[Alert] | None:
        """Let time pass without a poll, as while a query hangs. Returns None if that changes nothing."""
        if self._health.awaits_first_poll(now):
            return None
        overdue, is_as_shown = self._is_overdue(now), self.snapshot.health.stale == self._health.is_stale(now)
        if is_as_shown and not overdue:
            return None
        transitions = self._alerts.evaluate_without_poll(now, overdue) if overdue else Transitions()
        if is_as_shown and not transitions.changed:
            return None
        self._health.poll_overdue()
        return self._take_snapshot(self._verdicts(now), transitions)

    def next_deadline(self) -> float:
        """When an outcome can next change, if all polls until then go like the last one and have no rows."""
        deadlines = chain(
            self._health.deadlines(),
            self._ingestor.deadlines(self._latest),
            self.maintenance.deadlines(self._latest) if self.maintenance else (),
            self._alerts.deadlines(self._verdicts(self._latest)),
        )
        return earliest(deadlines, self._latest)

    def clock_stepped(self, step: float) -> None:
        """Move every time that was read from our clock, so that ages and durations stay true."""
        for timed in (self._table, self._monitor_row, self._ingestor, self.trends, self._health):
            timed.shift_times(step)
        self._latest += step

    def save(self) -> None:
        """Put the present state in the archive, beside the history that is already there."""
        head = {
            "kind": self.monitor.kind,
            **self._digests,
            "forget_after": self.monitor.forget_after,
            "saved_at": self._latest,
            **self._health.save(),
            "history": {**self._windows.save(), **self._ingestor.save()},
            "trends": self.trends.save(),
            "rules": self._alerts.save(),
            **column_fields(self._table, self._monitor_row),
        }
        if self.maintenance:
            head["maintenance"] = self.maintenance.save()
        self._archive.put(HEAD, head)

    def _set_time(self, now: float) -> None:
        """A time that goes backwards can only mean that the clock was set."""
        if now < self._latest:
            self.clock_stepped(now - self._latest)
        self._latest = now

    def _record_incidents(self, incidents: Incidents, now: float) -> None:
        for incident, (rows, amounts) in incidents.items():
            self._quality.record(incident, rows, now, amounts)

    def _note_feed(self) -> None:
        ingestor, work = self._ingestor, self.maintenance
        advice = chain(ingestor.advice(), work.advice(self._latest) if work else ())
        self._health.note_feed(ingestor.silence.last_data_at, ingestor.silent_for(), advice)

    def _is_overdue(self, now: float) -> bool:
        """Whether `stale` may fire for want of good polls."""
        work = self.maintenance
        return self._health.is_overdue(now) and not (work and work.status(now).holds_monitor)

    def _hold_back_alerts(self, now: float) -> Mask | bool:
        """Under maintenance, nothing may build up towards an alert. Returns the series that may be absent."""
        if not self.maintenance:
            return False
        status = self.maintenance.status(now)
        if status.holds_monitor or status.held.any():
            self._alerts.start_afresh(status.held, status.holds_monitor)
        return status.excused

    def _sample_trends(self, ingested: Ingested, time_slice: Slice | None) -> None:
        at, threshold = time_slice.end if time_slice else self._latest, self._presence.thresholds
        usable = ingested.usable
        # The next snapshot forgets this one's doubts, so a chart could not allow for them.
        if self.monitor.kind == "snapshot" and (doubtful := self._windows.doubts.after(-np.inf)) is not None:
            usable = usable & (doubtful == 0)
        for window in self.monitor.windows:
            # A slice of backfill that is longer than a window says nothing of that window.
            if time_slice is None or time_slice.end - time_slice.start <= (window.length or np.inf):
                self.trends.sample(window, self._windows[window], at, usable, threshold)

    def _judge(self, now: float, ingested: Ingested) -> list[Alert]:
        """After a good poll: update which series are there, then their verdicts, then their alerts."""
        excused = self._hold_back_alerts(now)
        series = self._ingestor.finish_poll(now, ingested, self._alerts.firing(), excused)
        self._note_feed()
        verdicts = self._verdicts(now)
        poll = GoodPoll(hold_alerts(self.monitor, series, verdicts), self._health.at(now), verdicts)
        return self._take_snapshot(poll.verdicts, self._alerts.evaluate(poll), poll.health)

    def _verdicts(self, now: float) -> Verdicts:
        work = self.maintenance.status(now) if self.maintenance else None
        return compute_verdicts(
            self.monitor, self._table, self._presence, self._windows, self._quality, self._bursts, work, now
        )

    def _take_snapshot(
        self, verdicts: Verdicts, transitions: Transitions, health: Health | None = None
    ) -> list[Alert]:
        """Replace `snapshot`, and put the transitions into words."""
        health = health or self._health.at(verdicts.now)
        self.snapshot: Snapshot = self._builder.build(verdicts, health, self._alerts.active(verdicts))
        if not (transitions.fired or transitions.ended):
            return []
        if self._on_flood and transitions.count > FLOOD:
            self._on_flood(self.snapshot)
        return collect_alerts(transition_alerts(self.snapshot, verdicts, transitions))
