"""`kind: snapshot`: the rows are the whole answer, and replace the last one."""

from rarewatch.monitoring.ingest.base import Ingested, Ingestor
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.readings import Readings


class SnapshotIngestor(Ingestor):
    """Puts each row's counts in the monitor's one window, in place of the old ones."""

    def ingest(self, readings: Readings, now: float, time_slice: Slice | None) -> Ingested:
        assert readings.trials is not None
        series = self._presence.admit(readings, now)
        self._windows[self._monitor.windows[0]].replace(series.rows, readings.failures, readings.trials)
        # An outage before this poll is no evidence of silence.
        start = max(self._windows.counted_to or now, now - self._monitor.every)
        self._windows.advance(now)
        self._had_trials = bool(readings.trials.any())
        self.silence.observe(start, now, self._had_trials, now)
        self._presence.set_data_time(series.rows, now)
        usable = self._table.mask(series.rows)
        updated = usable & ~self._table.mask(series.rejected)
        return Ingested(series.returned, usable, self._in_every_window(updated), incidents=series.incidents)
