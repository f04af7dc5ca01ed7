"""Finds the failures that a source of events holds, but that came too late to be counted.

A correction must not take those out, because real failures from nearby would go in their place.
"""

from rarewatch.monitoring.ingest.events.tally import Total
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.counts import as_counts
from rarewatch.monitoring.windows.series_counts import SeriesCounts


class Audit:
    """Reads the time of one total again, and compares the two."""

    def __init__(self, counted: Total) -> None:
        self.start, self.end = counted.start, counted.end
        self.read_to = counted.start
        self._gained_failures, self._gained_trials = -counted.failures, -counted.trials

    def count(self, readings: Readings, end: int) -> None:
        assert readings.trials is not None
        self._gained_failures += float(readings.failures.astype(float).sum())
        self._gained_trials += float(readings.trials.astype(float).sum())
        self.read_to = end

    def in_doubt(self, found: SeriesCounts) -> SeriesCounts:
        """The part of these counts that may never have been counted. The gain could lie in any series.

        Failures in doubt keep their share of the trials, as far as trials were gained too.
        """
        most_failures, most_trials = max(int(self._gained_failures), 0), max(int(self._gained_trials), 0)
        failures, trials = [], []
        for own_failures, own_trials in zip(found.failures.tolist(), found.trials.tolist(), strict=True):
            failures.append(min(own_failures, most_failures))
            trials.append(min(own_trials * failures[-1] // max(own_failures, 1), most_trials))
        return SeriesCounts(found.keys, as_counts(failures), as_counts(trials))
