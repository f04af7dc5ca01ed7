"""`kind: snapshot`: the rows are the whole answer, and replace the last one."""

from rarewatch.monitoring.ingest.base import Ingested, Ingestor
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.presence import Admitted


class SnapshotIngestor(Ingestor):
    """Puts each row's counts in the monitor's one window, in place of the old ones."""

    def _count(self, readings: Readings, series: Admitted, now: float, time_slice: Slice | None) -> Ingested:
        assert readings.trials is not None
        self._windows[self._monitor.windows[0]].replace(series.rows, readings.failures, readings.trials)
        self._presence.set_data_time(series.rows, now)
        usable = self._table.mask(series.rows)
        updated = usable & ~self._table.mask(series.rejected)
        return Ingested(series.returned, usable, self._in_every_window(updated))
