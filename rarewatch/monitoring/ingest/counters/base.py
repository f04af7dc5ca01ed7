"""What polled counters and counters with a history have in common."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rarewatch.monitoring.ingest.base import FinishedPoll, Firing, Ingested, Ingestor, Parts
from rarewatch.monitoring.ingest.counters.doubting import Doubter
from rarewatch.monitoring.ingest.counters.engine import CounterEngine
from rarewatch.monitoring.ingest.counters.filing import Filer
from rarewatch.monitoring.ingest.counters.step import CounterStep, ReadingIncreases
from rarewatch.monitoring.ingest.counters.sums import Counters, SeriesState, SummedCounters
from rarewatch.monitoring.ingest.scraped.memory import Memory
from rarewatch.monitoring.quality import RESTART, Incident, Incidents, SkipReason
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask, count, greatest_by, least_by
from rarewatch.monitoring.storage.archive import Record


class TotalsIngestor(Ingestor):
    """Holds the counters, the engine that finds their increases, and the filer that adds them to windows."""

    def __init__(self, parts: Parts, saved: Record) -> None:
        super().__init__(parts, saved)
        monitor, table, _, windows, archive = parts
        summed_before = saved.get("sum_over", [])
        self._sum_edited = bool(saved) and set(summed_before) != set(monitor.sum_over)
        if self._sum_edited:
            before = parts._replace(monitor=replace(monitor, sum_over=tuple(summed_before)))
            Doubter(before, _open_counters(before, is_stored=True)).doubt_all()
            # The keys of the old counters mean something else now, so nothing that was known of them holds.
            table.drop("baseline/")
            table.drop("history/counter/")
            if summed_before:
                SummedCounters.delete(archive)
            if "scraped" in saved:
                Memory.delete(archive)
        self._counters = _open_counters(parts, is_stored=bool(summed_before) and not self._sum_edited)
        if not monitor.has_history:
            table.drop("history/")
            self._counters.table.drop("history/")
        self._engine = CounterEngine(monitor, self._counters.table, saved.get("form"))
        self._doubter = Doubter(parts, self._counters)
        self._filer = Filer(monitor, table, windows)
        self._was_edited: bool = self._sum_edited or saved.get("was_edited", False)
        """No readings have come since an edit that made all counters take new baselines."""
        self._usable = self._stale = np.zeros(0, dtype=bool)
        """After the last query: the counters that are up to date, and those of a sum that are stale."""

    def all_rejected(self, readings: Readings, now: float) -> Incidents:
        self._doubter.lost.note_rejected(readings)
        return self._counters.series_incidents(self._counters.presence.rejections(readings))[0]

    def forget(self, now: float) -> None:
        super().forget(now)
        if count(due := self._counters.due_to_forget(now)):
            self._remove_counters(due)

    def query_changed(self) -> None:
        self._engine.baselines.discard()
        self._was_edited = True

    def save(self) -> Record:
        self._counters.save()
        return {
            **super().save(),
            "form": self._engine.baselines.form,
            "sum_over": list(self._monitor.sum_over),
            "was_edited": self._was_edited,
        }

    def _count(
        self, rows: Indexes, readings: Readings, now: float, new_from: float, end: float
    ) -> CounterStep:
        """Find the increases. Failures that only rejected readings showed become doubtful, up to `end`."""
        return self._doubter.watch(readings, end, lambda: self._engine.count(rows, readings, now, new_from))

    def _doubt_missing(self, now: float, end: float) -> None:
        """A counter that stays missing may never have a good reading again."""
        if self._doubter.lost.is_waiting:
            self._doubter.doubt_missing(now, end)

    def _file(
        self, step: CounterStep, end: float, goal: float
    ) -> tuple[ReadingIncreases, dict[str | None, Mask]]:
        """Add a step's increases to the windows.

        Returns them by series, with zeros for those that touch maintenance, and the series that each updated.
        """
        table, counters, presence = self._table, self._counters, self._presence
        increases = counters.to_series(step.increases)
        counted = increases
        if excluder := self._windows.excluder:
            # One query can bring many readings of a counter, so each is judged before they are summed.
            counted = increases.zeroed(excluder.leave_out(increases))
        taken = self._filer.add(counted, end, goal, self._state().lacking)
        moved, at = counters.series_of(step.moved), step.at[step.has_moved]
        self._filer.start_watching(least_by(moved, at, table.size), presence.data_at)
        latest = greatest_by(moved, at, table.size)
        is_newer = ~np.isnan(latest) & ~(latest <= presence.data_at)
        presence.set_data_time(is_newer, latest[is_newer])
        if count(increases.trials):
            last = float(increases.end.max(where=increases.trials != 0, initial=0.0))
            self._had_trials, self.silence.last_data_at = True, max(last, self.silence.last_data_at or last)
        updated: dict[str | None, Mask] = {None: table.mask(increases.rows)}
        if excluder:
            increases = increases.zeroed(excluder.touching(increases))
        return increases, updated | {name: table.mask(rows) for name, rows in taken.items()}

    def _incidents(self, step: CounterStep) -> Incidents:
        """The incidents of the counters."""
        found: dict[Incident, Indexes] = {
            Incident("skipped", why): rows for why, rows in step.skipped.items()
        }
        if count(step.is_restart):
            found[RESTART] = step.restarted
        if self._sum_edited and step.rows.size:
            found[Incident("skipped", SkipReason.NEW_BASELINE)] = np.unique(step.rows)
        if step.rows.size:
            self._sum_edited = self._was_edited = False
        tallies = {incident: np.unique(rows, return_counts=True) for incident, rows in found.items()}
        return {incident: (rows, counts.astype(float)) for incident, (rows, counts) in tallies.items()}

    def _state(self, has_page: Mask | None = None) -> SeriesState:
        has_page = np.zeros(self._table.size, dtype=bool) if has_page is None else has_page
        return self._counters.state(self._usable, self._stale, has_page)

    def _finished(
        self, now: float, updated: Mapping[str | None, Mask], firing: Firing, had_trials: bool
    ) -> FinishedPoll:
        state = self._state(firing.pages)
        gone = self._counters.find_gone(now, self._series_gone_after(firing), firing.pages)
        if self._monitor.sum_over:
            self._presence.withdraw(state.lacking)
            updated = {name: mask & state.may_recover for name, mask in updated.items()}
        return FinishedPoll(state.usable, updated, gone, had_trials)

    def _find_absent(self, now: float, last: Ingested, firing: Firing, had_trials: bool) -> FinishedPoll:
        return self._finished(now, last.updated, firing, had_trials)

    def _series_gone_after(self, firing: Firing) -> Floats | float:
        return self._gone_after(firing, self._monitor.stale_after)

    def _remove(self, forgotten: Mask) -> None:
        self._remove_counters(self._counters.counters_of(forgotten))
        super()._remove(forgotten)

    def _remove_counters(self, forgotten: Mask) -> None:
        self._counters.forget(forgotten)


def _open_counters(parts: Parts, is_stored: bool) -> Counters:
    monitor, table, presence, _, archive = parts
    if monitor.sum_over:
        return SummedCounters(monitor, table, presence, archive, is_stored)
    return Counters(monitor, table, presence)
