"""`kind: events`: each query counts one slice of time, and the slices are added up."""

from collections import Counter
from collections.abc import Container, Iterator

import numpy as np

from rarewatch.monitoring.deadlines import Deadlines
from rarewatch.monitoring.ingest.base import FinishedPoll, Firing, Ingested, Ingestor, Parts
from rarewatch.monitoring.ingest.events.late_gains import late_gains
from rarewatch.monitoring.ingest.events.lateness import Lateness
from rarewatch.monitoring.ingest.events.recounts import Recounts
from rarewatch.monitoring.ingest.events.series_limit import fit_under_max_series
from rarewatch.monitoring.ingest.events.tally import Tally
from rarewatch.monitoring.ingest.slices import Slice, Watermark
from rarewatch.monitoring.quality import LATE_FAILURES, LATE_TRIALS, Incident, Incidents, SkipReason
from rarewatch.monitoring.readings import Key, Readings
from rarewatch.monitoring.series.case_variants import CaseVariants
from rarewatch.monitoring.series.counts import Counts, Floats, Mask, count
from rarewatch.monitoring.series.presence import Admitted
from rarewatch.monitoring.storage.archive import Record
from rarewatch.monitoring.windows.doubts import doubtful_failures
from rarewatch.monitoring.windows.increases import Increases

_KEPT_IN_ALL = 35 * 86400.0
"""The `all` window never empties, so a series without rows leaves it after this long."""


class EventsIngestor(Ingestor):
    """Adds each slice to the windows. A series that a slice does not return had no traffic in it."""

    def __init__(self, parts: Parts, saved: Record) -> None:
        super().__init__(parts, saved)
        monitor, table = parts.monitor, parts.table
        self._watermark = Watermark(monitor, saved.get("watermark", {}))
        self._recounts = Recounts(monitor, table, parts.archive, saved.get("recounts", {}))
        self.tally = Tally(saved.get("tally", ()))
        self._lateness = Lateness()
        self._skips_recounts = False
        self._postponed: tuple[Slice, bool] | None = None
        """A recount that failed in this poll, and whether it was too slow or too large."""
        self._case_variants = CaseVariants(table)

    def slices(self, now: float, complete_until: float) -> Iterator[Slice]:
        until = min(now, complete_until)
        goal = self._watermark.goal(now, complete_until)
        for recount in () if self._skips_recounts else self._recounts.due(until, self._watermark.at, goal):
            yield recount
            if not self._recounts.was_counted(recount):
                return
        yield from self._watermark.slices(now, complete_until)

    def recounts_between(self, start: int, end: int, until: float, goal: int) -> list[Slice]:
        return self._recounts.between(start, end, until, goal)

    def still_recounts(self, start: int, end: int) -> bool:
        """Whether a row that arrives now, for any moment of this time, will be counted."""
        return self._recounts.seconds_between(start, end) == end - start

    def series_to_keep(self, time_slice: Slice) -> Container[Key] | None:
        return self._table if time_slice.is_recount or self._watermark.is_one_poll(time_slice) else None

    def shorten(self, time_slice: Slice, too_large: bool) -> bool:
        return self._watermark.shorten(time_slice, too_large)

    def postpone(self, recount: Slice, too_heavy: bool) -> None:
        self._postponed, self._skips_recounts = (recount, too_heavy), True

    def poll_failed(self) -> None:
        """The source may be down, so the recount is not to blame. Recounts wait until a slice is read."""
        self._postponed = None

    def ingest(self, readings: Readings, now: float, time_slice: Slice | None) -> Ingested:
        assert time_slice is not None
        if time_slice.is_recount:
            return self._count_late_rows(readings, now, time_slice)
        table, presence, start, end = self._table, self._presence, time_slice.start, time_slice.end
        self._windows.expire(end)
        if start < (self._windows.counted_to or start):
            self._windows.doubts.read_anew(start)
        series, increases, left_out = self._admit(readings, now, time_slice)
        # A slice of no length only tests the query. With BETWEEN it returns rows that another slice has too.
        increases = increases if start < end else increases.only(increases.start < end)
        had_trials = bool(count(increases.trials))
        has_doubts = False
        if start < end:
            self._windows.add(increases)
            if readings.rejected and (doubtful := doubtful_failures(readings.rejected, table)):
                self._windows.doubts.add(doubtful, start, end)
                has_doubts = True
            self.tally.add_slice(start, end, increases)
        self._note_coverage(time_slice, series, had_trials)
        self._windows.advance(end)
        self._watermark.counted(time_slice, had_trials)
        # In a longer block, SUM could hide a NULL or a negative count, and the row would look mended.
        self._recounts.add_slice(time_slice, increases, over_max_series=left_out > 0, alone=has_doubts)
        self._had_trials |= had_trials
        # This slice was read, so the source works, and a recount that failed before it is itself at fault.
        postponed, self._postponed, self._skips_recounts = self._postponed, None, False
        given_up = postponed is not None and self._recounts.failed(*postponed)

        updated = usable = presence.present & np.isfinite(presence.data_at)
        if series.rejected.size:
            updated = usable & ~table.mask(series.rejected)
            usable = updated | table.mask(series.rows)
        presence.set_data_time(usable, end)
        recent = increases if time_slice.goal - start <= self._monitor.stale_after else None
        incidents = series.incidents
        if given_up:
            incidents[Incident("skipped", SkipReason.RECOUNT_FAILED)] = np.flatnonzero(presence.present), 1.0
        return Ingested(series.returned, usable, self._in_every_window(updated), recent, incidents, left_out)

    def make_room(self, now: float, has_alerts: Mask) -> None:
        if self._table.size > 2 * self._monitor.max_series:
            self._presence.mark_gone(self._presence.present & ~self._in_windows(now) & ~has_alerts, now)
            self.forget(now)

    def forget(self, now: float) -> None:
        needed, doubts = self._recounts.needed_series(), self._windows.doubts
        if doubts.entries and (doubtful := doubts.after(self._windows.oldest_edge())) is not None:
            needed = needed | (doubtful > 0)
        forgotten = self._due_to_forget(now, needed)
        if count(forgotten):
            self._recounts.series_forgotten(forgotten)
            self._remove(forgotten)

    def advice(self) -> Iterator[str]:
        if advice := self._lateness.advice:
            yield advice
        yield from self._case_variants.warnings(self._presence.present)

    def deadlines(self, now: float) -> Deadlines:
        yield from self._windows.deadlines()
        yield from self._presence.forget_deadlines()
        yield self._leaves_all_at()
        # A series that the last poll returned, though it had no rows, will be returned by every poll.
        absent = self._presence.present & (self._presence.seen_at < now)
        yield self._presence.seen_at[absent] + (self._monitor.gone_after or 0.0)
        yield np.array([self.silence.unwatched_at, self.silence.flagged_at]) + self._monitor.delay

    def query_changed(self) -> None:
        self._watermark.query_changed()
        if self._watermark.at is None:
            self._windows.doubts.read_anew(-np.inf)
        # What the new query finds cannot be compared with what the old one counted.
        self._recounts.clear()
        self.tally.clear()

    def shift_times(self, step: float) -> None:
        """The windows keep the source's time, which a step of our clock does not move."""
        self._watermark.clock_stepped(step)

    def save(self) -> Record:
        return {
            **super().save(),
            "watermark": self._watermark.save(),
            "recounts": self._recounts.save(),
            "tally": self.tally.save(),
        }

    def _admit(self, readings: Readings, now: float, time_slice: Slice) -> tuple[Admitted, Increases, int]:
        """Find each series a row. Returns also the counts as increases, and how many series found no room."""
        presence, left_out = self._presence, readings.series_left_out
        if count(presence.present) + len(readings.keys) + len(readings.rejected) > self._monitor.max_series:
            occupied = presence.present & self._in_windows(now)
            readings, without_room = fit_under_max_series(
                readings, self._table, occupied, self._monitor.max_series
            )
            left_out += without_room
        series = presence.admit(readings, now)
        # A series that comes back had left with its windows empty, so it begins to fill them anew.
        presence.set_data_time(series.came_back, np.nan)
        if (new := series.rows[np.isnan(presence.data_at[series.rows])]).size:
            self._windows.start_watching(new, np.full(len(new), np.nan), time_slice.start)
            presence.set_data_time(new, time_slice.end)
        assert readings.trials is not None
        starts = np.full(len(series.rows), float(time_slice.start))
        return (
            series,
            Increases(series.rows, readings.failures, readings.trials, starts, time_slice.end),
            left_out,
        )

    def _note_coverage(self, time_slice: Slice, series: Admitted, had_trials: bool) -> None:
        """A slice counts as watched, unless it is part of a silence."""
        start, end, silence = time_slice.start, time_slice.end, self.silence
        was_silent = start >= silence.unwatched_at
        silence.observe(start, end, had_trials, present=time_slice.goal)
        if had_trials:
            self._windows.without_trials.remove(start, end)
        elif start < end:
            self._windows.without_trials.add(start, end)
        if self._windows.calendars and end >= silence.unwatched_at:
            self._windows.unwatched.add(start if was_silent or silence.since is None else silence.since, end)
        for calendar in self._windows.calendars:
            if end < silence.unwatched_at:
                calendar.cover_slice(end - start, series.rejected)
            elif not was_silent and silence.since is not None:
                calendar.uncover(silence.since, start)

    def _count_late_rows(self, readings: Readings, now: float, time_slice: Slice) -> Ingested:
        """Count what each series has gained in a block since it was last read."""
        assert readings.trials is not None
        block = self._recounts.block_of(time_slice)
        before = self._recounts.counted_in(block)
        buckets = self._windows.load_buckets_at(time_slice.start)

        gains = late_gains(readings, self._table, before, block.known_below)
        series, late, left_out = self._admit(gains, now, time_slice)
        age, written_after = time_slice.age + time_slice.end - time_slice.start, block.end + block.age
        self._recounts.recounted(block, time_slice.age, before, late)
        doubtful = self._doubtful_beyond(readings, before[0])
        self._windows.doubts.recounted(doubtful, late.rows, time_slice.start, time_slice.end)
        if late.rows.size:
            self._windows.add_late(late, buckets, age, now)
            self.tally.add_late(time_slice.start, time_slice.end, late)
            self._watermark.found_traffic(time_slice.end)
            is_counted = any((window.length or np.inf) > 2 * age for window in self._monitor.windows)
            present = self._watermark.at or time_slice.end
            self._had_trials |= self.silence.observe_late(time_slice.end, written_after, present, is_counted)

        late_failures, late_trials = late.failures.astype(float), late.trials.astype(float)
        total = float(readings.failures.astype(float).sum()), float(readings.trials.astype(float).sum())
        self._lateness.add(now, age, total, (late_failures.sum(), late_trials.sum()))
        incidents: Incidents = {
            incident: (late.rows[amounts > 0], amounts[amounts > 0])
            for incident, amounts in ((LATE_FAILURES, late_failures), (LATE_TRIALS, late_trials))
        }
        nothing = np.zeros(self._table.size, dtype=bool)
        newly_left_out = 0 if block.over_max_series else left_out
        block.over_max_series |= left_out > 0
        return Ingested(series.returned, nothing, {}, None, series.incidents | incidents, newly_left_out)

    def _doubtful_beyond(self, recount: Readings, counted: Counts) -> Counter[Key]:
        """The failures that a recount's rejected rows may hold, beyond those that were counted before."""
        doubtful = doubtful_failures(recount.rejected, self._table)
        if doubtful:
            usable = dict(zip(recount.keys, recount.failures.tolist(), strict=True))
            for key, row in zip(list(doubtful), self._table.find(list(doubtful)).tolist(), strict=True):
                if row < len(counted):
                    doubtful[key] -= max(int(counted[row]) - usable.get(key, 0), 0)
        return +doubtful

    def _find_absent(self, now: float, last: Ingested, firing: Firing, had_trials: bool) -> FinishedPoll:
        """A series has vanished once no window holds counts of it, while other series have traffic."""
        presence = self._presence
        gone = absent = presence.present & ~last.returned
        if count(absent):
            empty = absent & ~self._in_windows(now)
            gone = empty & (now - presence.seen_at >= self._gone_after(firing, default=0.0))
            if had_trials:
                presence.mark_missing(empty & ~gone, now)
        if not count(vanished := np.isfinite(presence.missing_since)):
            return FinishedPoll(last.usable, last.updated, gone, had_trials)
        presence.withdraw(vanished)
        # A calendar window is empty because its period has ended, and that is news.
        calendars = {calendar.name for calendar in self._windows.calendars}
        updated = {
            name: mask if name in calendars else mask & ~vanished for name, mask in last.updated.items()
        }
        return FinishedPoll(last.usable & ~vanished, updated, gone, had_trials)

    def _in_windows(self, now: float) -> Mask:
        held = np.zeros(self._table.size, dtype=bool)
        for window in self._monitor.windows:
            own = self._windows[window].holds_counts()
            if (doubtful := self._windows.doubtful_in(self._windows[window])) is not None:
                # A series that never had a good row has no limits and no alerts to keep.
                own |= (doubtful > 0) & np.isfinite(self._presence.data_at)
            if excluder := self._windows.excluder:
                # A series has not vanished if the window would hold it but for maintenance.
                excluded, edge = excluder.excluded_seconds(window), self._windows[window].edge(now)
                own |= (excluded > 0) & (self._presence.seen_at + excluded >= edge)
            held |= own & (now < self._leaves_all_at()) if window.name == "all" else own
        return held

    def _leaves_all_at(self) -> Floats:
        return self._presence.seen_at + max(_KEPT_IN_ALL, self._monitor.forget_after)
