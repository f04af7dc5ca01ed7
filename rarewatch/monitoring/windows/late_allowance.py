"""Estimates the failures that a rolling window lacks because they are always late.

Such rows reach the window only at a recount, and may by then be too old for it. Without an allowance for
them, a short window would show compliance for ever.
"""

import numpy as np

from rarewatch.monitoring.limits import limits
from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.series.counts import Counts, Floats
from rarewatch.monitoring.windows.increases import Increases
from rarewatch.settings import Monitor, Window

_SUMS, _AT = "late/sums", "late/at"
_HABIT = 2.0
"""Late failures are a habit once more recounts than this have lately found some."""


class LateAllowance:
    """Keeps fading sums of what recounts found for each series. It has no columns until a failure is late."""

    def __init__(self, monitor: Monitor, table: Columns) -> None:
        self._monitor = monitor
        self._table = table
        self._memory = max(1800.0, 5 * monitor.every)
        if _SUMS in table.arrays:
            self._declare()

    def add(self, late: Increases, age: float, now: float) -> None:
        """`age` is how old the late rows were when they were found."""
        late = late.only(np.asarray(late.failures != 0, dtype=bool))
        if late.rows.size:
            self._declare()
            failures, trials = late.failures.astype(float), late.trials.astype(float)
            more = np.column_stack([np.ones(len(failures)), failures, trials, failures * age])
            self._table.assign(_SUMS, late.rows, self._faded(now)[late.rows] + more)
            self._table.assign(_AT, late.rows, now)

    def widen(
        self, window: Window, failures: Counts, trials: Counts, upper: Floats, threshold: Floats, now: float
    ) -> Floats:
        """The upper limits, raised only where the failures that the window lacks would end its compliance."""
        if not window.length or _SUMS not in self._table.arrays:
            return upper
        sums = self._faded(now)
        rows = np.flatnonzero((sums[:, 0] > _HABIT) & (upper <= threshold))
        _, late_failures, late_trials, weighted_age = sums[rows].T
        share = np.minimum(weighted_age / late_failures, window.length) / self._memory
        all_failures = failures[rows].astype(float) + np.ceil(late_failures * share)
        all_trials = np.maximum(trials[rows].astype(float) + np.floor(late_trials * share), all_failures)
        wider, result = limits(self._monitor, window, all_failures, all_trials)[1], upper.copy()
        result[rows] = np.where(wider > threshold[rows], wider, upper[rows])
        return result

    def _declare(self) -> None:
        # The number of recounts, the failures, the trials, and the failures times their age.
        self._table.declare(_SUMS, np.zeros(4))
        self._table.declare_time(_AT)

    def _faded(self, now: float) -> Floats:
        fade = np.exp(-np.nan_to_num(now - self._table[_AT]) / self._memory)
        return np.asarray(self._table[_SUMS] * fade[:, np.newaxis])
