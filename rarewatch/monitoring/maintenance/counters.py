"""Applies maintenance to the increases of counters.

One query can bring many readings of a counter. So each increase must be judged before they are summed.
"""

from dataclasses import replace

import numpy as np

from rarewatch.monitoring.ingest.counters.base import TotalsIngestor
from rarewatch.monitoring.ingest.counters.filing import Filer
from rarewatch.monitoring.ingest.counters.ingestor import CounterIngestor
from rarewatch.monitoring.ingest.counters.step import CounterStep, ReadingIncreases
from rarewatch.monitoring.series.counts import Indexes, Mask
from rarewatch.monitoring.series.presence import Presence
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.storage.archive import Archive, Record
from rarewatch.monitoring.windows.window_set import WindowSet
from rarewatch.settings import Monitor


class _ExcludingFiler(Filer):
    """Files zeros in place of the increases that are left out."""

    def add(self, increases: ReadingIncreases, end: float, goal: float, lacking: Mask) -> dict[str, Indexes]:
        if excluder := self._windows.excluder:
            increases = _zeroed(increases, excluder.leave_out(increases))
        return super().add(increases, end, goal, lacking)


class MaintainedTotals(TotalsIngestor):
    """Keeps the increases of planned work out of the windows, and out of the evidence for a surge."""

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
        self._filer = _ExcludingFiler(monitor, table, windows)

    def _file(
        self, step: CounterStep, end: float, goal: float
    ) -> tuple[ReadingIncreases, dict[str | None, Mask]]:
        increases, updated = super()._file(step, end, goal)
        if excluder := self._windows.excluder:
            increases = _zeroed(increases, excluder.touching(increases))
        return increases, updated


class MaintainedCounter(MaintainedTotals, CounterIngestor):
    """A counter that is polled for its latest readings."""


def _zeroed(increases: ReadingIncreases, chosen: Mask) -> ReadingIncreases:
    if not chosen.any():
        return increases
    failures, trials = np.where(chosen, 0, increases.failures), np.where(chosen, 0, increases.trials)
    return replace(increases, failures=failures, trials=trials)
