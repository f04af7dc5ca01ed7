"""`kind: counter`: the rows are running totals, and their increases are counted."""

from collections.abc import Iterator

from rarewatch.display import format_duration
from rarewatch.monitoring.ingest.base import Ingested, Ingestor
from rarewatch.monitoring.ingest.counters.baselines import Baselines
from rarewatch.monitoring.ingest.counters.slow_writes import SlowWrites
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.quality import RESTART, Incident, Incidents, SkipReason
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.counts import Mask
from rarewatch.monitoring.series.presence import Presence
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.storage.archive import Archive, Record
from rarewatch.monitoring.windows.window_set import WindowSet
from rarewatch.settings import Monitor


class CounterIngestor(Ingestor):
    """Adds each counter's increase to the windows. `Baselines` decides what that increase is."""

    def __init__(
        self,
        monitor: Monitor,
        table: SeriesTable,
        presence: Presence,
        windows: WindowSet,
        archive: Archive,
        saved: Record,
    ) -> None:
        super().__init__(monitor, table, presence, windows, archive, saved)
        self._baselines = Baselines(monitor, table, saved.get("form"))
        self._slow_writes: SlowWrites | None = None

    def ingest(self, readings: Readings, now: float, time_slice: Slice | None) -> Ingested:
        table, presence, windows = self._table, self._presence, self._windows
        windows.expire(now)
        series = presence.admit(readings, now)
        if readings.trial_rate is not None:
            # Take a new baseline for a series that returns, so that its absence adds no trials.
            self._baselines.discard(table.mask(series.came_back))
        step = self._baselines.step(series.rows, readings, now)
        windows.start_watching(step.moved, now - presence.data_at[step.moved], now)
        presence.set_data_time(step.moved, now)
        if (not_totals := step.skipped.get(SkipReason.NOT_A_TOTAL)) is not None:
            presence.withdraw(table.mask(not_totals))

        updated: dict[str | None, Mask] = {None: table.mask(step.increases.rows)}
        for name, rows in windows.add(step.increases).items():
            updated[name] = table.mask(rows)
        windows.advance(now)
        if step.increases.trials.any():
            self._had_trials, self.silence.last_data_at = True, now
        if readings.trial_rate is not None and readings.time is None:
            self._slow_writes = self._slow_writes or SlowWrites(self._monitor)
            self._slow_writes.add(step.increases, table.size)
        else:
            self._slow_writes = None

        usable = table.mask(series.rows) & ~table.mask(step.behind)
        incidents: Incidents = {
            Incident("skipped", reason): (rows, 1.0) for reason, rows in step.skipped.items()
        }
        incidents |= {RESTART: (step.restarted, 1.0)} | series.incidents
        return Ingested(series.returned, usable, updated, step.increases, incidents)

    def advice(self) -> Iterator[str]:
        if self._baselines.wraps_too_fast():
            yield (
                f"`every: {format_duration(self._monitor.every)}` is too long: a counter passes over half "
                f"of its {self._monitor.wrap}-bit range between polls. If it wraps twice, the trials of one "
                "wrap are lost unseen. Poll more often, or read a wider counter."
            )
        if self._slow_writes and self._slow_writes.advice:
            yield self._slow_writes.advice

    def query_changed(self) -> None:
        self._baselines.discard()

    def save(self) -> Record:
        return {**super().save(), "form": self._baselines.form}

    def _remove(self, forgotten: Mask) -> None:
        super()._remove(forgotten)
        if self._slow_writes:
            self._slow_writes.forget(forgotten)
