"""Replays counters and snapshots: each poll sees the readings taken since the poll before."""

from bisect import bisect_right
from collections import defaultdict
from itertools import groupby

import numpy as np

from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.monitoring.series.counts import Mask
from rarewatch.monitoring.tracker import Tracker
from rarewatch.replay.input_rows import InputRows
from rarewatch.replay.poll_grid import PollGrid
from rarewatch.replay.totals import Totals
from rarewatch.settings import Monitor

_NO_ROWS = "the history has no rows here"


class ReadingFeed:
    """The polls of a counter or snapshot monitor. A poll without rows fails."""

    def __init__(self, input_rows: InputRows) -> None:
        self.grid = PollGrid(input_rows.monitor)
        self.totals = Totals(input_rows.monitor)
        self.rejections = input_rows.rejections
        self._input = input_rows
        self._is_counter = input_rows.monitor.kind == "counter"
        self._times: list[float] = input_rows.times.tolist()
        self._series: list[int] = input_rows.series.tolist()
        self.polls = range(self.grid.holding(self._times[0]), self.grid.holding(self._times[-1]) + 1)
        self.start: float = self.grid.edge(self.polls[0])
        self.end: float = self.grid.edge(self.polls[-1])
        self._usable = set(input_rows.usable.tolist())
        self._essential = _essential_readings(input_rows) if self._is_counter else np.zeros(0, dtype=bool)

    def again(self, monitor: Monitor) -> "ReadingFeed":
        return ReadingFeed(self._input.judged_by(monitor))

    def next_with_rows(self, after: int) -> int:
        return self.grid.holding(self._times[bisect_right(self._times, self.grid.edge(after))])

    def poll(self, tracker: Tracker, number: int, now: float) -> list[Alert]:
        rows = range(*(bisect_right(self._times, self.grid.edge(poll)) for poll in (number - 1, number)))
        if not rows:
            return tracker.fail(now, _NO_ROWS)
        by_series = defaultdict(list)
        for row in rows:
            if not self._input.repeated[row]:
                by_series[self._series[row]].append(row)
        if not self._is_counter:
            self.totals.add(self._input.readings(rows), now)
            latest = [row for own in by_series.values() for row in self._latest(own)]
            return tracker.observe(now, self._input.readings(latest))

        # A series with fewer rounds than others repeats its last, which adds nothing: its time has not moved.
        rounds = [self._rounds(own) for own in by_series.values()]
        alerts = []
        for round_ in range(max(map(len, rounds))):
            readings = self._input.readings(row for own in rounds for row in own[min(round_, len(own) - 1)])
            self.totals.add(readings, now)
            alerts += tracker.observe(now, readings)
        return alerts

    def _latest(self, rows: list[int]) -> list[int]:
        return list(next(groupby(reversed(rows), self._times.__getitem__))[1])

    def _rounds(self, rows: list[int]) -> list[list[int]]:
        """The rows of one counter that the tracker must see, in order. Usually the last one is enough."""
        if not (usable := [row for row in rows if row in self._usable]):
            return [self._latest(rows)]
        return [[row] for row in usable if self._essential[row] or row == usable[-1]]


def _essential_readings(input_rows: InputRows) -> Mask:
    """The readings that must not be skipped: a series' first, and those around a fall or a new epoch."""
    checked, (before, after) = input_rows.checked, input_rows.steps()
    breaks = np.zeros(len(before), dtype=bool)
    for counts in (checked.failures, checked.trials, checked.successes):
        if counts is not None:
            breaks |= counts[after] < counts[before]
    for setting in (checked.epoch, checked.trial_rate):
        if setting is not None:
            breaks |= setting[after] != setting[before]
    essential = np.zeros(len(input_rows.times), dtype=bool)
    essential[input_rows.usable] = True
    essential[input_rows.usable[after]] = breaks
    essential[input_rows.usable[before[breaks]]] = True
    # The reading after a break tells a restart from a dip.
    essential[input_rows.usable[after[np.isin(before, after[breaks])]]] = True
    return essential
