"""`kind: counter` with a history: each query returns the readings that were taken in one slice of time."""

import math
from collections.abc import Container, Iterator
from dataclasses import replace

import numpy as np

from rarewatch.monitoring.deadlines import Deadlines
from rarewatch.monitoring.ingest.base import PAGE_OUTLASTS_ABSENCE, FinishedPoll, Firing, Ingested, Parts
from rarewatch.monitoring.ingest.counters.base import TotalsIngestor
from rarewatch.monitoring.ingest.counters.cadence import ASSUMED_INTERVAL, patience
from rarewatch.monitoring.ingest.counters.look_back import LookBack
from rarewatch.monitoring.ingest.counters.step import CounterStep, ReadingIncreases
from rarewatch.monitoring.ingest.slices import Slice, Watermark
from rarewatch.monitoring.maintenance.schedule import postponed
from rarewatch.monitoring.quality import LATE_FAILURES, LATE_TRIALS, Incident, Incidents, SkipReason
from rarewatch.monitoring.readings import Key, Readings
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask, greatest_by
from rarewatch.monitoring.series.table import NOT_FOUND
from rarewatch.monitoring.storage.archive import Record
from rarewatch.monitoring.windows.increases import Increases

_ROW_AT, _GOOD_AT = "history/counter/row_at", "history/counter/good_at"
"""The time of a counter's last row, usable or not; and of its last reading that left it up to date."""


class HistoryIngestor(TotalsIngestor):
    """Counts the readings of each slice on their own time, which the windows follow too.

    A slice lacks the counters that were not written in it. So a counter is judged by the age of its last
    reading, against its usual interval.
    """

    def __init__(self, parts: Parts, saved: Record) -> None:
        super().__init__(parts, saved)
        table, own, counted_to = self._counters.table, saved.get("readings", {}), self._windows.counted_to
        had_counters = bool(own) and not self._sum_edited
        for name in (_ROW_AT, _GOOD_AT):
            table.declare_time(name, follows_clock=False)
        if not own and counted_to is not None:
            # Polls have counted up to here without a history, so a backfill would count that time again.
            at = math.ceil(counted_to)
            own = {"watermark": {"at": at, "last_traffic": at}, "not_before": at}
            self._engine.forget_times()
        if not had_counters and counted_to is not None:
            table[_ROW_AT] = table[_GOOD_AT] = np.full(table.size, float(counted_to))
        self._watermark = Watermark(replace(self._monitor, recount=0.0), own.get("watermark", {}))
        self._look_back = LookBack(self._monitor, own.get("look_back", {}))
        self._newest: float | None = own.get("newest")
        """The time of the latest usable reading of any counter."""
        self._watched_from: float | None = own.get("watched_from")
        self._not_before: float = (
            (self._watermark.at or 0.0) if self._sum_edited else own.get("not_before", 0.0)
        )
        """Earlier readings may have been counted by counters that we no longer know."""
        self._updated: dict[str | None, Indexes] = {}
        """The ids of the series that each window has had increases of, since the last good poll."""

    def slices(self, now: float, complete_until: float) -> Iterator[Slice]:
        if (counted_to := self._watermark.at) is not None:
            table, present = self._counters.table, self._counters.presence.present
            # The feed as a whole is awaited too, since it may not have shown any counter yet.
            last = np.append(table[_ROW_AT][present], self._newest or self._watched_from or counted_to)
            usual = np.append(
                self._engine.cadence.usual(if_none=0.0)[present], math.inf if present.any() else 0.0
            )
            yield from self._look_back.slices(counted_to, self._not_before, last, usual)
        yield from self._watermark.slices(now, complete_until)

    def series_to_keep(self, time_slice: Slice) -> Container[Key] | None:
        cannot_split = time_slice.is_recount or self._watermark.is_one_poll(time_slice)
        return self._counters.table if cannot_split else None

    def shorten(self, time_slice: Slice, too_large: bool) -> bool:
        return self._watermark.shorten(time_slice, too_large)

    def postpone(self, recount: Slice, too_heavy: bool) -> None:
        self._look_back.postpone(recount, too_heavy)

    def ingest(self, readings: Readings, now: float, time_slice: Slice | None) -> Ingested:
        assert time_slice is not None
        counters, is_late = self._counters, time_slice.is_recount
        end = time_slice.goal if is_late else time_slice.end
        self._windows.expire(end)
        readings, left_out = self._fit(self._unseen(readings), end)
        found = counters.admit(readings, now)
        # A counter that first shows in time that was counted may be an old one under a new name.
        new_from = math.inf if is_late and self._monitor.sum_over else self._not_before
        step = self._count(found.rows, readings, now, new_from, end)
        self._note_times(readings, step, end)
        incidents = self._incidents(step) | found.incidents | self._judge_ages(now, end)
        self._doubt_missing(now, end)

        increases, updated = self._file(step, end, time_slice.goal)
        self._windows.counted_to = end
        self._windows.join_doubts(end)
        self._keep_updates(updated)
        self._look_back.counted(time_slice)
        self._look_back.found(now, float(step.at.max()) if is_late and step.rows.size else None)
        if is_late:
            incidents |= _late_counts(step.increases)
        else:
            self._watermark.counted(time_slice, had_traffic=bool(step.rows.size))
            self._watched_from = self._watched_from or time_slice.goal
        by_series, named = counters.series_incidents(incidents)
        if left_out and self._monitor.sum_over:
            sums = self._table.find(list({key[: len(self._table.labels)] for key in left_out}))
            by_series[Incident("skipped", SkipReason.MAX_SERIES)] = sums[sums != NOT_FOUND], 1.0
        recent = None if is_late else self._recent(increases, time_slice)
        returned = counters.series_with(found.returned)
        return Ingested(returned, self._state().usable, updated, recent, by_series, len(left_out), named)

    def make_room(self, now: float, has_alerts: Mask) -> None:
        gone_after = self._series_gone_after(Firing(has_alerts, has_alerts))
        self._presence.mark_gone(self._counters.find_gone(now, gone_after, has_alerts) & ~has_alerts, now)
        if self._counters.table.size > self._monitor.max_series:
            self.forget(now)

    def silent_for(self) -> float | None:
        """The feed is silent if it brings no readings. Counters that stand still are a sign of life."""
        end, since = self._windows.counted_to, self._newest or self._watched_from
        return end - since if end is not None and since and end >= self._silent_at() else None

    def time_to_return(self) -> float:
        return float(self._patience().max(initial=self._monitor.stale_after))

    def advice(self) -> Iterator[str]:
        if self._monitor.wrap and self._engine.baselines.wraps_too_fast(self._engine.cadence.usual()):
            yield (
                f"The readings are too far apart: a counter passes over half of its {self._monitor.wrap}-bit "
                "range between two of them. If it wraps twice, the trials of one wrap are lost unseen. Take "
                "readings more often, or read a wider counter."
            )
        if self._look_back.advice:
            yield self._look_back.advice

    def deadlines(self, now: float) -> Deadlines:
        yield from self._windows.deadlines()
        yield from self._presence.forget_deadlines()
        for name in (_ROW_AT, _GOOD_AT):
            yield self._counters.table[name] + self._patience() + self._monitor.delay
        yield self._silent_at() + self._monitor.delay

    def query_changed(self) -> None:
        super().query_changed()
        self._watermark.query_changed()
        self._not_before = self._watermark.at or 0.0

    def shift_times(self, step: float) -> None:
        """The windows keep the source's time, which a step of our clock does not move."""
        self._watermark.clock_stepped(step)
        self._counters.shift_times(step)

    def save(self) -> Record:
        return {
            **super().save(),
            "readings": {
                "watermark": self._watermark.save(),
                "look_back": self._look_back.save(),
                "newest": self._newest,
                "watched_from": self._watched_from,
                "not_before": self._not_before,
            },
        }

    def _unseen(self, readings: Readings) -> Readings:
        """Leave out the rows that were read before, so that they are no sign of life."""
        table = self._counters.table
        if readings.time is not None:
            last = np.append(self._engine.last_times, np.nan)[table.find(readings.keys)]
            readings = readings.only(~(readings.time <= last[readings.key_places]))
        if not (rejected := readings.rejected):
            return readings
        last = np.append(table[_ROW_AT], np.nan)[table.find([each.key or () for each in rejected])]
        times = np.array([each.time for each in rejected], dtype=float)
        return replace(readings, rejected=[rejected[at] for at in np.flatnonzero(~(times <= last)).tolist()])

    def _fit(self, readings: Readings, end: float) -> tuple[Readings, set[Key]]:
        """Leave out the new counters that find no room under `max_series`. Known ones are always counted."""
        table, most = self._counters.table, self._monitor.max_series
        if table.size + len(readings.keys) + len(readings.rejected) <= most:
            return readings, set()
        keys = list(dict.fromkeys([*readings.keys, *(r.key for r in readings.rejected if r.key is not None)]))
        rows = table.find(keys)
        occupied = table.mask(rows[rows != NOT_FOUND]) | (end - table[_ROW_AT] < self._patience())
        new = np.flatnonzero(rows == NOT_FOUND)
        left_out = {keys[at] for at in new[max(most - int(occupied.sum()), 0) :].tolist()}
        if not left_out:
            return readings, left_out
        kept = np.array([key not in left_out for key in readings.keys], dtype=bool)[readings.key_places]
        rejected = [each for each in readings.rejected if each.key not in left_out]
        return replace(readings.only(kept), rejected=rejected), left_out

    def _note_times(self, readings: Readings, step: CounterStep, end: float) -> None:
        table, good = self._counters.table, ~step.is_behind
        table[_ROW_AT] = np.fmax(table[_ROW_AT], self._engine.last_times)
        if rejected := [each for each in readings.rejected if each.key is not None]:
            rows = table.find([each.key or () for each in rejected])
            times = np.array([end if each.time is None else each.time for each in rejected], dtype=float)
            table[_ROW_AT] = np.fmax(table[_ROW_AT], greatest_by(rows, np.minimum(times, end), table.size))
        table[_GOOD_AT] = np.fmax(table[_GOOD_AT], greatest_by(step.rows[good], step.at[good], table.size))
        table.assign(_GOOD_AT, self._without_totals(step), np.nan)
        if step.rows.size:
            self._newest = max(float(step.at.max()), self._newest or 0.0)

    def _without_totals(self, step: CounterStep) -> Indexes:
        """The counters that are not one running total, so that their limits are withdrawn at once."""
        return step.not_totals

    def _judge_ages(self, now: float, end: float) -> Incidents:
        """Find the counters that are up to date, and those whose rows have stopped."""
        table, presence, stale_after = (
            self._counters.table,
            self._counters.presence,
            self._monitor.stale_after,
        )
        wait, row_at = self._patience(), table[_ROW_AT]
        self._usable = presence.present & (end - table[_GOOD_AT] < wait)
        self._stale = ~self._usable
        presence.set_missing(np.where(end - row_at >= wait, now - stale_after, np.nan))
        # A counter is absent only while others are written. If the whole feed stops, nothing goes.
        overdue = (self._newest or np.nan) - row_at - wait
        return self._counters.note_absent(np.where(overdue >= 0, overdue + stale_after, np.nan))

    def _recent(self, increases: ReadingIncreases, time_slice: Slice) -> Increases | None:
        """The increases that may feed `surge`, as one poll's. They are new, and span no outage."""
        monitor, end = self._monitor, time_slice.end
        if time_slice.goal - end >= monitor.stale_after:
            return None
        is_new = increases.end >= time_slice.goal - monitor.stale_after
        is_brief = increases.end - increases.start <= patience(monitor, increases.usual)
        recent = increases.only(is_new & is_brief).summed(end)
        return replace(recent, start=np.full(len(recent.rows), end - monitor.every))

    def _keep_updates(self, updated: dict[str | None, Mask]) -> None:
        """A poll's last slice may be empty, though an earlier one had increases that can end an alert."""
        for name, mask in updated.items():
            if (earlier := self._updated.get(name)) is not None:
                mask[self._table.rows_of(earlier)[0]] = True
            self._updated[name] = self._table["id"][mask]

    def _find_absent(self, now: float, last: Ingested, firing: Firing, had_trials: bool) -> FinishedPoll:
        self._updated = {}
        updated = {name: mask & last.usable for name, mask in last.updated.items()}
        poll = self._finished(now, updated, firing, had_trials)
        self._presence.withdraw(~poll.usable)
        return poll

    def _series_gone_after(self, firing: Firing) -> Floats | float:
        """A dead collector's series leave no row behind, so they stay for `missing` to report them."""
        return self._gone_after(firing, max(self._monitor.stale_after, PAGE_OUTLASTS_ABSENCE))

    def _remove_counters(self, forgotten: Mask) -> None:
        latest = np.nanmax(self._counters.table[_ROW_AT][forgotten], initial=0.0)
        self._not_before = max(self._not_before, float(latest) + 1)
        super()._remove_counters(forgotten)

    def _patience(self) -> Floats:
        return patience(self._monitor, self._engine.cadence.usual())

    def _silent_at(self) -> float:
        if not (since := self._newest or self._watched_from):
            return math.inf
        if (wait := self._monitor.silent_after) is None:
            waits = self._patience()[self._counters.presence.present]
            wait = float(waits.max() if waits.size else patience(self._monitor, ASSUMED_INTERVAL))
        return postponed(self._monitor.maintenance, since, since + wait)


def _late_counts(late: ReadingIncreases) -> Incidents:
    summed = late.summed(0.0)
    return {
        incident: (summed.rows[counts > 0], counts[counts > 0].astype(float))
        for incident, counts in ((LATE_FAILURES, summed.failures), (LATE_TRIALS, summed.trials))
    }
