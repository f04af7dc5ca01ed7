"""The input of monitoring: what one query returned, as checked columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import compress
from typing import Any

import numpy as np

from rarewatch.monitoring.samples import Samples
from rarewatch.monitoring.series.counts import Counts, Floats, Indexes, Mask
from rarewatch.settings import Kind

Key = tuple[str, ...]
"""A series' label values, in the order of the monitor's `labels`."""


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


@dataclass(frozen=True)
class Readings:
    """The usable rows, one a series, and the others with their reasons.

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
    """NaN takes the monitor's, which is then known to exist."""
    rejected: Sequence[Rejection] = ()
    series_left_out: int = 0
    """Rows of unknown series that the source dropped, because the result was over `max_series`."""
    samples: Samples | None = None
    """From a metrics server: the counters that add up to each series. The counts above are then zeros."""

    def only(self, chosen: Mask) -> "Readings":
        """These of the usable rows, and all the rejected ones."""
        columns: dict[str, Any] = {
            name: value[chosen] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, keys=list(compress(self.keys, chosen.tolist())), **columns)


def why_not_good(kind: Kind, readings: Readings) -> str | None:
    """Say why the poll counts as failed though its query ran, or return None if it is good."""
    if readings.keys:
        return None
    if readings.rejected:
        return f"every row was rejected. The first: {readings.rejected[0].message}"
    if kind == "counter":
        return "the query returned no rows; a counter query must return every series at every poll"
    return None
