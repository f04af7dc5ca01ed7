"""Finds how much time lies between a counter's readings, also when a row's own `time` is wrong."""

from typing import NamedTuple

import numpy as np

from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask
from rarewatch.settings import Monitor

_LONGEST_REPLICA_LAG = 86400.0


class Elapsed(NamedTuple):
    """The timing of one query's readings."""

    seconds: Floats
    """Since the last new reading. It means nothing for a reading that is not new."""
    is_new: Mask
    ahead: Mask
    """The row's `time` has gained on our clock by more than any delay explains."""
    older: Mask


class ReadingTimes:
    """Remembers when each series was last read, by our clock and by the row's `time`.

    The two clocks may differ by any constant amount. A time that breaks that pattern is called odd, and is
    trusted only once later rows have gone on from it.
    """

    def __init__(self, monitor: Monitor, table: Columns) -> None:
        self._monitor = monitor
        self._table = table
        self.slack = max(monitor.every, 60.0)
        """The seconds by which a row's `time` may gain on our clock."""
        table.declare_time("baseline/rated_at", follows_clock=not monitor.has_history)
        table.declare_time("baseline/time", follows_clock=False)
        # How old the last row already was when we read it. It may catch up by that much.
        table.declare("baseline/row_age", np.nan)
        table.declare_time("baseline/odd_at")
        table.declare_time("baseline/odd_time", follows_clock=False)

    def was_read(self, rows: Indexes) -> Mask:
        return ~np.isnan(self._table["baseline/rated_at"][rows])

    def latest_credible(self, rows: Indexes, now: float | Floats) -> Floats:
        """The latest `time` that is not ahead."""
        table = self._table
        last_at, last_time = table["baseline/rated_at"][rows], table["baseline/time"][rows]
        # Until one step has shown the offset between the clocks, assume that there is none.
        known_age = table["baseline/row_age"][rows]
        row_age = np.where(
            np.isnan(known_age), np.clip(last_at - last_time, 0.0, _LONGEST_REPLICA_LAG), known_age
        )
        return np.asarray(last_time + (now - last_at + row_age + self.slack))

    def by_our_clock(self, rows: Indexes, now: Floats) -> Elapsed:
        seconds, nowhere = now - self._table["baseline/rated_at"][rows], np.zeros(len(rows), dtype=bool)
        self._table.assign("baseline/rated_at", rows, now)
        return Elapsed(seconds, ~nowhere, nowhere, nowhere)

    def by_row_time(
        self, rows: Indexes, time: Floats, now: Floats, first: Mask, is_no_replay: Mask, needs_time: bool
    ) -> Elapsed:
        """`is_no_replay` marks counts that an older reading would not have. With `needs_time`, trials come
        from the time, so a row with an odd time cannot be counted.
        """
        table = self._table
        last_at, last_time = table["baseline/rated_at"][rows], table["baseline/time"][rows]
        odd_at, odd_time = table["baseline/odd_at"][rows], table["baseline/odd_time"][rows]
        age, seconds = now - last_at, time - last_time
        known_age = table["baseline/row_age"][rows]
        ahead, older = ~first & (time > self.latest_credible(rows, now)), ~first & (seconds < 0)

        goes_on = (time > odd_time) & (time - odd_time <= now - odd_at + self.slack)
        goes_on &= (odd_time > last_time) == ahead
        set_back = older & (now - odd_at >= self._monitor.stale_after)
        is_right_again = (last_time > now + self.slack) & (np.abs(time - now) <= self.slack)
        set_back &= is_no_replay | is_right_again | (seconds < -_LONGEST_REPLICA_LAG)
        was_set = goes_on & (ahead | set_back)
        odd = (ahead | older) & ~was_set
        repeated = time == odd_time
        newly_odd = odd & ~goes_on & ~repeated
        ordinary = ~first & (seconds > 0) & ~ahead
        trusted = first | ordinary | was_set

        table.assign("baseline/odd_at", rows[trusted & ~np.isnan(odd_at)], np.nan)
        table.assign("baseline/odd_time", rows[trusted & ~np.isnan(odd_at)], np.nan)
        table.assign("baseline/odd_at", rows[newly_odd], now[newly_odd])
        table.assign("baseline/odd_time", rows[newly_odd], time[newly_odd])
        table.assign("baseline/time", rows[trusted], time[trusted])
        table.assign("baseline/rated_at", rows[trusted], now[trusted])
        in_step = np.isnan(known_age) & (np.abs(seconds - age) <= self.slack)
        new_age = np.maximum(np.where(in_step, 0.0, known_age) + age - seconds, 0.0)
        new_age = np.where(was_set, 0.0, np.where(first, np.nan, new_age))
        table.assign("baseline/row_age", rows[trusted], new_age[trusted])

        if needs_time:
            seconds, is_new = np.where(was_set, np.minimum(time - odd_time, age), seconds), trusted
        else:
            seconds, is_new = np.where(ordinary, seconds, age), trusted | (newly_odd & ahead)
        return Elapsed(seconds, is_new, odd & ahead, odd & older)
