"""The input of monitoring: what one query returned, as checked columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from rarewatch.monitoring.samples import Samples
from rarewatch.monitoring.series.counts import Counts, Floats, Indexes, Mask
from rarewatch.settings import Kind

Key = tuple[str, ...]
"""A series' label values, in the order of the monitor's `labels`. A counter's go on with `sum_over`."""

ANY_NUMBER = 10**30
"""Stands for failures that nothing sets a bound on."""


class RejectReason(StrEnum):
    """Why a row was left out. The values are the `reason` label of a metric."""

    NULL = "null"
    NOT_A_NUMBER = "not_a_number"
    NEGATIVE = "negative"
    FRACTIONAL = "fractional"
    TOO_LARGE = "too_large"
    FAILURES_ABOVE_TRIALS = "failures_above_trials"
    DUPLICATE = "duplicate"
    BAD_THRESHOLD = "bad_threshold"
    BAD_TIME = "bad_time"
    LABEL_TOO_LONG = "label_too_long"
    SATURATED = "saturated"
    IMPRECISE = "imprecise"


@dataclass(frozen=True, slots=True)
class Rejection:
    """One row that was left out."""

    key: Key | None
    """None when the labels themselves are unusable."""
    reason: RejectReason
    message: str
    """Names the series, the value and the cure."""
    time: float | None = None
    """The `time` of a counter's row, if it had a usable one."""
    most_failures: int = 0
    """The most failures that the row may have held. For a counter, its total if that is credible."""


class Uncounted(NamedTuple):
    """Failures of a series between two times, which were shown but not counted."""

    key: Key
    failures: int
    since: float
    until: float


@dataclass(frozen=True)
class Readings:
    """The usable rows, and the others with their reasons. There is one row a key, unless `counter` is set.

    Exactly one of `trials`, `successes` and `trial_rate` is set. For `events` and `snapshot` it is
    always `trials`. A counter keeps the column that it was given, because each column restarts and
    wraps on its own; for the same reason its failures may read above its trials under `wrap`.
    """

    keys: Sequence[Key]
    failures: Counts
    trials: Counts | None = None
    successes: Counts | None = None
    trial_rate: Floats | None = None
    time: Floats | None = None
    """Unix seconds."""
    epoch: Indexes | None = None
    """A digest of each row's `epoch`, the same in every process and never negative. 0 is NULL."""
    threshold: Floats | None = None
    """One for each key. NaN takes the monitor's, which is then known to exist."""
    rejected: Sequence[Rejection] = ()
    series_left_out: int = 0
    """Rows of unknown series that the source dropped, because the result was over `max_series`."""
    counter: Indexes | None = None
    """If counters have several readings, each row's place in `keys`. Every key has a row. The rows are
    sorted by this and then by `time`, and no two have both alike."""
    is_history: bool = False
    """Whether these are the readings of one slice of time, which may well hold none."""
    counts_from: Counts | None = None
    """For a row that is known not to go on from the baseline, the total that it does go on from. That is 0
    after a restart, and -1 in all other rows. It is for counters that have only failures, or none."""
    samples: Samples | None = None
    """From a metrics server: the counters that add up to each series. The counts above are then zeros."""
    uncounted: Sequence[Uncounted] = ()
    """What samples showed, and will never be counted."""
    waiting: Sequence[Uncounted] | None = None
    """What samples showed, and a later one may still count. None means that this has not changed."""

    @property
    def key_places(self) -> Indexes:
        """Each row's place in `keys`."""
        return np.arange(len(self.keys)) if self.counter is None else self.counter

    def only(self, chosen: Mask) -> "Readings":
        """These of the usable rows, and all the rejected ones."""
        if chosen.all():
            return self
        has_rows, counter = chosen, None
        if self.counter is not None:
            has_rows = np.bincount(self.counter[chosen], minlength=len(self.keys)) > 0
            counter = (np.cumsum(has_rows) - 1)[self.counter[chosen]]
        return replace(
            self,
            keys=list(compress(self.keys, has_rows.tolist())),
            threshold=None if self.threshold is None else self.threshold[has_rows],
            counter=counter,
            **self.columns_at(chosen),
        )

    def values_at(self, rows: Indexes) -> "Readings":
        """The values of these rows, without any keys."""
        return Readings((), **self.columns_at(rows))

    def columns_at(self, chosen: Mask | Indexes | slice) -> dict[str, Any]:
        names = ("failures", "trials", "successes", "trial_rate", "time", "epoch", "counts_from")
        return {name: column[chosen] for name in names if (column := getattr(self, name)) is not None}


def why_not_good(kind: Kind, readings: Readings) -> str | None:
    """Say why the poll counts as failed though its query ran, or return None if it is good."""
    if readings.samples is not None:
        if not readings.rejected or any(each.times.size for each in readings.samples.counters):
            return None
        return f"every series was rejected. The first: {readings.rejected[0].message}"
    if readings.keys or readings.is_history:
        return None
    if readings.rejected:
        return f"every row was rejected. The first: {readings.rejected[0].message}"
    if kind == "counter":
        return "the query returned no rows; a counter query must return every series at every poll"
    return None
