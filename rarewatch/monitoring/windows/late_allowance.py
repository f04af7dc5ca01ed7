"""Estimates the failures that a rolling window lacks because they are always late.

Such rows reach the window only at a recount, and may by then be too old for it. Without an allowance for
them, a short window would show compliance for ever.
"""

import numpy as np

from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.series.counts import Floats, Indexes
from rarewatch.monitoring.windows.increases import Increases
from rarewatch.settings import Monitor

_SUMS, _AT = "late/sums", "late/at"
_HABIT = 2.0
"""Late failures are a habit once more recounts than this have lately found some."""


class LateAllowance:
    """Keeps fading sums of what recounts found for each series. It has no columns until a failure is late."""

    def __init__(self, monitor: Monitor, table: Columns) -> None:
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

    def lacking(self, length: float, now: float) -> tuple[Indexes, Floats, Floats] | None:
        """The series with the habit, and the failures and trials that a window of this length lacks."""
        if _SUMS not in self._table.arrays:
            return None
        sums = self._faded(now)
        rows = np.flatnonzero(sums[:, 0] > _HABIT)
        _, failures, trials, weighted_age = sums[rows].T
        share = np.minimum(weighted_age / failures, length) / self._memory
        return rows, np.ceil(failures * share), np.floor(trials * share)

    def _declare(self) -> None:
        # The number of recounts, the failures, the trials, and the failures times their age.
        self._table.declare(_SUMS, np.zeros(4))
        self._table.declare_time(_AT)

    def _faded(self, now: float) -> Floats:
        fade = np.exp(-np.nan_to_num(now - self._table[_AT]) / self._memory)
        return np.asarray(self._table[_SUMS] * fade[:, np.newaxis])
