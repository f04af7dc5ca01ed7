"""Replays polled counters and snapshots: each poll sees the readings taken since the poll before."""

from bisect import bisect_right

from rarewatch.monitoring.alerts.alert import Alert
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
        self._times: list[float] = input_rows.times.tolist()
        self.polls = range(self.grid.holding(self._times[0]), self.grid.holding(self._times[-1]) + 1)
        self.start: float = self.grid.edge(self.polls[0])
        self.end: float = self.grid.edge(self.polls[-1])

    def again(self, monitor: Monitor) -> "ReadingFeed":
        return ReadingFeed(self._input.judged_by(monitor))

    def next_with_rows(self, after: int) -> int:
        return self.grid.holding(self._times[bisect_right(self._times, self.grid.edge(after))])

    def poll(self, tracker: Tracker, number: int, now: float) -> list[Alert]:
        rows = range(*(bisect_right(self._times, self.grid.edge(poll)) for poll in (number - 1, number)))
        if not rows:
            return tracker.fail(now, _NO_ROWS)
        readings = self._input.readings(rows)
        self.totals.add(readings, now)
        if self.grid.monitor.kind == "snapshot":
            series, times = self._input.series[rows].tolist(), self._times[rows.start : rows.stop]
            latest = dict(zip(series, times, strict=True))
            readings = self._input.readings(
                row for row, own, time in zip(rows, series, times, strict=True) if time == latest[own]
            )
        return tracker.observe(now, readings)
