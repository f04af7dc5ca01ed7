"""Works out the increases in some readings, with baselines of its own and without touching any window."""

from dataclasses import replace

import numpy as np

from rarewatch.monitoring.ingest.counters.engine import CounterEngine
from rarewatch.monitoring.ingest.counters.step import CounterStep, ReadingIncreases
from rarewatch.monitoring.ingest.scraped.totals import ScrapedTotals
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.counts import Indexes
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.storage.archive import MemoryArchive
from rarewatch.settings import Monitor


class RunningTotals:
    """Follows a monitor's counters through readings that are given in the order of time."""

    def __init__(self, monitor: Monitor, series: SeriesTable | None = None) -> None:
        self.series = series or SeriesTable(monitor.labels, MemoryArchive(), {}, 0)
        """It gains a row for each new series. None may be removed."""
        self.counters = SeriesTable((*monitor.labels, *monitor.sum_over), MemoryArchive(), {}, 0)
        self.counters.declare("series", 0)
        self._scraped = ScrapedTotals(monitor, MemoryArchive()) if monitor.reads_samples else None
        self._engine = CounterEngine(replace(monitor, wrap=None) if self._scraped else monitor, self.counters)

    def count(self, readings: Readings, now: float = 0.0) -> CounterStep:
        """The rows of the result are those of `counters`. Only a monitor without history needs `now`."""
        if self._scraped and readings.samples is not None:
            readings = self._scraped.readings_of(readings).readings
        known = self.counters.size
        rows = self.counters.find_or_add(readings.keys)
        if new := [key[: len(self.series.labels)] for key in self.counters.keys[known:]]:
            self.counters.assign("series", np.arange(known, self.counters.size), self.series.find_or_add(new))
        return self._engine.count(rows, readings, now)

    def series_of(self, counters: Indexes) -> Indexes:
        return self.counters["series"][counters]

    def increases(self, readings: Readings, now: float = 0.0) -> ReadingIncreases:
        """Count the readings, and return their increases by the row in `series`."""
        increases = self.count(readings, now).increases
        return replace(increases, rows=self.series_of(increases.rows))
