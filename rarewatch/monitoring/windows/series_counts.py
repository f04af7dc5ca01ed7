"""Counts that name their series by labels, so that they outlast a series' row in the table."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from rarewatch.monitoring.readings import Key
from rarewatch.monitoring.series.counts import Counts, Floats, Mask, add_at, as_counts


@dataclass(frozen=True)
class SeriesCounts:
    """The failures and trials of some distinct series. None of them is negative."""

    keys: Sequence[Key]
    failures: Counts
    trials: Counts

    def __bool__(self) -> bool:
        return bool(self.failures.any() or self.trials.any())

    def __add__(self, other: "SeriesCounts") -> "SeriesCounts":
        both = self._with_keys_of(other)
        more = other.at(both.keys)
        return SeriesCounts(
            both.keys, as_counts(both.failures + more.failures), as_counts(both.trials + more.trials)
        )

    def __sub__(self, other: "SeriesCounts") -> "SeriesCounts":
        """What each series has beyond its counts in `other`."""
        less = other.at(self.keys)
        failures, trials = self.failures - less.failures, self.trials - less.trials
        return SeriesCounts(self.keys, as_counts(np.maximum(failures, 0)), as_counts(np.maximum(trials, 0)))

    def only(self, chosen: Mask) -> "SeriesCounts":
        if chosen.all():
            return self
        keys = list(compress(self.keys, chosen.tolist()))
        return SeriesCounts(keys, self.failures[chosen], self.trials[chosen])

    def without_zeros(self) -> "SeriesCounts":
        return self.only(np.asarray((self.failures != 0) | (self.trials != 0), dtype=bool))

    def _with_keys_of(self, other: "SeriesCounts") -> "SeriesCounts":
        return self if self.keys == other.keys else self.at(list(dict.fromkeys((*self.keys, *other.keys))))

    def at(self, keys: Sequence[Key]) -> "SeriesCounts":
        """The counts of exactly these keys, with zeros for those that it lacks."""
        if self.keys == keys:
            return self
        place = {key: at for at, key in enumerate(keys)}
        places = np.array([place.get(key, -1) for key in self.keys], dtype=np.int64)
        found, zeros = places >= 0, np.zeros(len(keys), dtype=np.int64)
        failures, trials = (add_at(zeros, places[found], own[found]) for own in (self.failures, self.trials))
        return SeriesCounts(keys, failures, trials)


@dataclass(frozen=True)
class EarlyCounts:
    """The increases of a stretch of time that began before it. Windows file them by when they began."""

    counts: SeriesCounts
    began: Floats
    spans_outage: Mask


NO_COUNTS = SeriesCounts((), np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64))
NONE_EARLY = EarlyCounts(NO_COUNTS, np.zeros(0), np.zeros(0, dtype=bool))
