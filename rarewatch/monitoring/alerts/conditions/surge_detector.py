"""Runs the change detector of `stats/surge.py` for one rule, over all series."""

import numpy as np

from rarewatch.monitoring.alerts.lifecycle import rule_prefix
from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask
from rarewatch.monitoring.snapshot import SurgeEvidence
from rarewatch.monitoring.windows.increases import Increases
from rarewatch.settings import Monitor, Rule
from rarewatch.stats import surge


class SurgeDetector:
    """Keeps each series' scores from poll to poll, and says which series are alarmed."""

    def __init__(self, monitor: Monitor, rule: Rule, columns: Columns) -> None:
        self._monitor = monitor
        self._rule = rule
        self._columns = columns
        self._prefix = rule_prefix(rule)
        columns.declare(self._prefix + "scores", np.zeros(surge.ALTERNATIVES))
        columns.declare(self._prefix + "alarmed", False)
        columns.declare(self._prefix + "voided", False)
        columns.declare(self._prefix + "above", np.nan)
        columns.declare(self._prefix + "burst", monitor.burst)
        if (columns[self._prefix + "burst"] != monitor.burst).any():
            # The scores were computed with the old `burst`, so they must start again.
            columns.assign(self._prefix + "voided", self.alarmed, True)
            for name in ("scores", "alarmed", "burst"):
                columns.reset(self._prefix + name)
        # The counts since the scores last stood at zero, to tell people what was seen.
        columns.declare(self._prefix + "run", np.zeros(2))

    @property
    def alarmed(self) -> Mask:
        return self._columns[self._prefix + "alarmed"]

    @property
    def voided(self) -> Mask:
        """Whether the last alarm was ended by a change of settings, and not by newer trials."""
        return self._columns[self._prefix + "voided"]

    def clear(self, gone: Mask) -> None:
        """Reset the scores of series that have gone, so that old evidence cannot page when they return."""
        self._columns.assign(self._prefix + "scores", gone, 0.0)
        self._columns.assign(self._prefix + "alarmed", gone, False)

    def evidence(self, rows: Indexes) -> SurgeEvidence:
        run = self._columns[self._prefix + "run"][rows]
        above = self._columns[self._prefix + "above"][rows]
        return SurgeEvidence(self.alarmed[rows], above, run[:, 0], run[:, 1])

    def feed(self, increases: Increases, threshold: Floats, series: int) -> None:
        rows, monitor = increases.rows, self._monitor
        if not rows.size:
            return
        old = {
            name: self._columns[self._prefix + name][rows] for name in ("scores", "alarmed", "above", "run")
        }
        above = self._above(threshold[rows])
        # If `above` has risen, the scores start again: they only showed a rate over the old value.
        void = ~(above <= old["above"])
        self._columns.assign(self._prefix + "voided", rows[void & old["alarmed"]], True)
        old["scores"][void], old["alarmed"][void] = 0.0, False

        failures, trials = increases.failures.astype(float), increases.trials.astype(float)
        scores = surge.advance(old["scores"], failures, trials, above, monitor.burst)
        level = surge.alarm_level(above, series, self._rule.false_alarm_every, monitor.every)
        scores, alarmed = surge.judge(scores, old["alarmed"], failures, level)
        run = old["run"] * (old["scores"].max(axis=1) > 0)[:, None] + np.column_stack([failures, trials])
        for name, values in (("scores", scores), ("alarmed", alarmed), ("above", above), ("run", run)):
            self._columns.assign(self._prefix + name, rows, values)
        self._columns.assign(self._prefix + "voided", self.voided & self.alarmed, False)

    def _above(self, threshold: Floats) -> Floats:
        if self._rule.above is not None:
            return np.full(len(threshold), self._rule.above)
        # A row's own threshold may be too high for the multiple. Such a series must still be able to alarm.
        above = threshold * self._rule.above_multiple
        return np.where(above < 1, above, (1 + threshold) / 2)
