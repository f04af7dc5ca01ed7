"""`kind: snapshot`: the rows are the whole answer, and replace the last one."""

import numpy as np

from rarewatch.monitoring.ingest.base import Ingested, Ingestor
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.quality import Incidents
from rarewatch.monitoring.readings import ANY_NUMBER, Readings
from rarewatch.monitoring.series.counts import NO_ROWS, Indexes
from rarewatch.monitoring.windows.doubts import doubtful_failures


class SnapshotIngestor(Ingestor):
    """Puts each row's counts in the monitor's one window, in place of the old ones."""

    def ingest(self, readings: Readings, now: float, time_slice: Slice | None) -> Ingested:
        assert readings.trials is not None
        series = self._presence.admit(readings, now)
        self._windows[self._monitor.windows[0]].replace(series.rows, readings.failures, readings.trials)
        self._note_doubts(readings, series.rows, now)
        # An outage before this poll is no evidence of silence.
        start = max(self._windows.counted_to or now, now - self._monitor.every)
        self._windows.advance(now)
        self._had_trials = bool(readings.trials.any())
        self.silence.observe(start, now, self._had_trials, now)
        self._presence.set_data_time(series.rows, now)
        usable = self._table.mask(series.rows)
        updated = usable & ~self._table.mask(series.rejected)
        return Ingested(series.returned, usable, self._in_every_window(updated), incidents=series.incidents)

    def all_rejected(self, readings: Readings, now: float) -> Incidents:
        self._note_doubts(readings, NO_ROWS, now)
        return super().all_rejected(readings, now)

    def _note_doubts(self, readings: Readings, usable: Indexes, now: float) -> None:
        doubts = self._windows.doubts
        if not (readings.rejected or doubts.entries):
            return
        doubtful = doubtful_failures(readings.rejected, self._table)
        # A series without a usable row still shows its last counts, which say nothing of the rejected one.
        for key in doubtful.keys() - set(readings.keys):
            doubtful[key] = ANY_NUMBER
        doubts.replace(np.append(usable, self._table.find(list(doubtful))), doubtful, now)
