"""`kind: counter`: the rows are running totals, and their increases are counted."""

from rarewatch.monitoring.ingest.base import Ingested, Ingestor
from rarewatch.monitoring.ingest.baselines import Baselines
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.counts import Mask
from rarewatch.monitoring.series.presence import Admitted, Presence
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.storage.archive import Record
from rarewatch.monitoring.windows.window_set import WindowSet
from rarewatch.settings import Monitor


class CounterIngestor(Ingestor):
    """Adds each counter's increase to the windows. `Baselines` decides what that increase is."""

    def __init__(
        self, monitor: Monitor, table: SeriesTable, presence: Presence, windows: WindowSet, saved: Record
    ) -> None:
        super().__init__(monitor, table, presence, windows, saved)
        self._baselines = Baselines(monitor, table, saved.get("form"))

    def query_changed(self) -> None:
        self._baselines.discard()

    def save(self) -> Record:
        return {**super().save(), "form": self._baselines.form}

    def _count(self, readings: Readings, series: Admitted, now: float, time_slice: Slice | None) -> Ingested:
        table = self._table
        if readings.trial_rate is not None:
            # Nothing says that the line ran while its series was away.
            self._baselines.discard(table.mask(series.came_back))
        step = self._baselines.step(series.rows, readings, now)
        self._windows.start_watching(step.moved, now - self._presence.data_at[step.moved], now)
        self._presence.set_data_time(step.moved, now)

        updated: dict[str | None, Mask] = {None: table.mask(step.increases.rows)}
        for name, rows in self._windows.add(step.increases).items():
            updated[name] = table.mask(rows)
        usable = table.mask(series.rows) & ~table.mask(step.waiting)
        return Ingested(series.returned, usable, updated, step.increases, step.resets)
