"""Limits and verdicts for every series, and the snapshot of those that have not gone."""

from dataclasses import replace

import numpy as np

from rarewatch.monitoring.limits import limits
from rarewatch.monitoring.readings import Key
from rarewatch.monitoring.series.columns import Column
from rarewatch.monitoring.series.counts import Indexes
from rarewatch.monitoring.series.presence import thresholds
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.snapshot import ActiveAlerts, Health, Snapshot, WindowColumns
from rarewatch.monitoring.windows.window_set import History
from rarewatch.settings import Monitor, Window
from rarewatch.stats.verdict import verdicts

_PER_SERIES = ("failures", "trials", "lower", "upper", "verdict", "watched")


class View:
    def __init__(self, monitor: Monitor, table: SeriesTable, history: History) -> None:
        self._monitor = monitor
        self._table = table
        self._history = history
        self._keys: list[Key] = []
        self._ids: Indexes = np.zeros(0, dtype=np.int64)

    def refresh(self, now: float) -> None:
        history = self._history
        self.counted_to = now if history.counted_to is None else history.counted_to
        self._threshold = thresholds(self._monitor, self._table)
        self._stale = history.presence.stale(now)
        self._here = history.presence.here
        self.positions: Indexes = np.where(self._here, np.cumsum(self._here) - 1, -1)
        """Each series' place in the snapshot, or -1 if it has gone."""
        self.windows = {window.name: self._columns(window) for window in self._monitor.windows}

    def snapshot(self, now: float, health: Health, alerts: tuple[ActiveAlerts, ...]) -> Snapshot:
        everyone = self._here.all()

        def here(column: Column) -> Column:
            return column if everyone else column[self._here]

        ids = here(self._table["id"])
        if not np.array_equal(ids, self._ids):
            self._ids = ids
            self._keys = self._table.keys if everyone else self._table.keys_at(np.flatnonzero(self._here))
        return Snapshot(
            monitor=self._monitor,
            taken_at=now,
            counted_to=self.counted_to,
            health=health,
            keys=self._keys,
            ids=self._ids,
            threshold=here(self._threshold),
            data_at=here(self._table["data_at"]),
            stale=here(self._stale),
            windows=tuple(
                replace(columns, **{name: here(getattr(columns, name)) for name in _PER_SERIES})  # type: ignore[arg-type]
                for columns in self.windows.values()
            ),
            alerts=alerts,
        )

    def _columns(self, window: Window) -> WindowColumns:
        tally = self._history.tally(window)
        lower, upper = limits(self._monitor, window, tally.failures, tally.trials)
        if self._stale.any():
            lower, upper = np.where(self._stale, 0.0, lower), np.where(self._stale, 1.0, upper)
        verdict = verdicts(lower, upper, self._threshold)
        watched = tally.watched(self.counted_to)
        return WindowColumns(
            window, tally.failures, tally.trials, lower, upper, verdict, watched, tally.period
        )
