"""Counts whole runs of ordinary readings at once, which is what makes a long history quick.

The outcome must be that of giving the same readings to `Baselines.step`, one after the other. So a reading
that `Baselines` would bring to the rules, or would skip, must end a run here.
"""

import math

import numpy as np

from rarewatch.monitoring.ingest.counters.baselines import other_column
from rarewatch.monitoring.ingest.counters.cadence import longest_gap
from rarewatch.monitoring.ingest.counters.state import MARGIN, MOST_DECAY, PACE_HALF_LIFE
from rarewatch.monitoring.ingest.counters.step import NOT_SKIPPED, CounterStep
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask, as_counts, whole_counts
from rarewatch.monitoring.windows.increases import ordinary_gap
from rarewatch.settings import Monitor

_LONGEST_RUN = 512
"""This bounds the work that is wasted when a run ends early."""
_NO_PACE = -1000.0
"""It stands for the logarithm of 0."""
_APART = 2048.0
"""More than the range of the logarithms in a run. Adding it keeps each run above all the earlier ones."""


class OrdinaryRuns:
    """The readings of one query, each compared with the one before it."""

    def __init__(
        self,
        monitor: Monitor,
        table: Columns,
        readings: Readings,
        rows: Indexes,
        at: Floats,
        usual: Floats,
        stands_alone: Mask,
    ) -> None:
        """The arrays are as in `CounterStep`. `stands_alone` must mark at least each counter's first."""
        assert readings.time is not None
        self._monitor, self._table, self._readings, self._time = monitor, table, readings, readings.time
        self._other = other_column(readings)
        self._seconds = np.diff(readings.time, prepend=0.0)
        self._other_rise = np.diff(self._other, prepend=self._other[:1])
        failures = np.diff(readings.failures, prepend=readings.failures[:1])
        if readings.trial_rate is not None:
            earned = readings.trial_rate * np.where(stands_alone, 0.0, self._seconds)
            trials, self._fraction = whole_counts(earned), earned % 1
        else:
            trials = as_counts(self._other_rise + (0 if readings.successes is None else failures))

        ends = stands_alone | (failures < 0) | (self._other_rise < 0) | (failures > trials)
        ends |= self._seconds > longest_gap(monitor, usual)
        if readings.epoch is not None:
            ends |= np.diff(readings.epoch, prepend=0) != 0
        if monitor.wrap:
            ends |= self._other_rise > 2.0 ** (monitor.wrap - 1)
        if monitor.max_rate is not None:
            ends |= trials.astype(float) + 1 > monitor.max_rate * (self._seconds + 1)
        self._ends = np.append(np.flatnonzero(ends), len(rows))
        self.step = CounterStep(
            rows=rows,
            at=at,
            usual=usual,
            start=np.roll(at, 1),
            failures=failures,
            trials=trials,
            is_counted=np.ones(len(rows), dtype=bool),
            has_moved=np.ones(len(rows), dtype=bool),
            is_restart=np.zeros(len(rows), dtype=bool),
            skips=np.full(len(rows), NOT_SKIPPED),
        )
        """It takes every reading for an ordinary one. The caller corrects those that no run has taken."""

    def count_after(self, baselines: Indexes) -> Indexes:
        """Count the run after each of these readings, which are baselines now. Returns the runs' lengths."""
        next_end = self._ends[np.searchsorted(self._ends, baselines, side="right")]
        lengths = np.minimum(next_end - baselines - 1, _LONGEST_RUN)
        # A counter that is in doubt has every reading judged.
        lengths[self._table["baseline/other_to_judge"][self.step.rows[baselines]] == 0] = 0
        if (chosen := np.flatnonzero(lengths)).size:
            lengths[chosen] = self._count(baselines[chosen], lengths[chosen])
        return np.asarray(lengths)

    def _count(self, baselines: Indexes, lengths: Indexes) -> Indexes:
        table, readings, rows = self._table, self._readings, self.step.rows[baselines]
        firsts, run = np.cumsum(lengths) - lengths, np.repeat(np.arange(len(rows)), lengths)
        places = np.arange(len(run)) + (baselines + 1 - firsts)[run]
        rise, seconds = self._other_rise[places].astype(float), self._seconds[places]
        old_idle, old_pace = table["baseline/idle"][rows], table["baseline/pace"][rows]
        idle = self._idle_after(places, rise, run, firsts, old_idle)
        rate = rise / np.maximum(seconds + _before(idle, firsts, old_idle), 1e-3)
        pace = _pace_after(rate, seconds, run, firsts, old_pace)

        unusual = rise >= table["baseline/other_to_judge"][rows][run]
        unusual |= self.step.failures[places] >= table["baseline/failures_to_judge"][rows][run]
        if self._monitor.wrap:
            unusual |= _before(pace, firsts, old_pace) * seconds >= 2.0**self._monitor.wrap
        if readings.epoch is not None:
            unusual |= ((readings.epoch[baselines] == 0) & ~np.isnan(table["baseline/drop_at"][rows, 0]))[run]
        found = np.append(np.flatnonzero(unusual), len(run))
        lengths = np.minimum(lengths, found[np.searchsorted(found, firsts)] - firsts)

        moved, last = rows[lengths > 0], (firsts + lengths - 1)[lengths > 0]
        if readings.trial_rate is None:
            table.assign("baseline/pace", moved, pace[last].astype(np.float32))
            table.assign("baseline/idle", moved, idle[last])
        else:
            carried = _sums_in_runs(self._fraction[places], run, firsts)
            carried += table["baseline/uncounted_trials"][rows][run]
            more = np.floor(carried) - _before(np.floor(carried), firsts, 0.0)
            taken = places <= (baselines + lengths)[run]
            self.step.trials[places[taken]] += more[taken].astype(np.int64)
            table.assign("baseline/uncounted_trials", moved, carried[last] % 1)
        table.assign_counts("baseline/failures", moved, readings.failures[places[last]])
        table.assign_counts("baseline/other", moved, self._other[places[last]])
        table.assign("baseline/time", moved, self._time[places[last]])
        for name in ("baseline/read_at", "baseline/rated_at"):
            table.assign(name, moved, self.step.at[places[last]])
        return np.asarray(lengths)

    def _idle_after(
        self, places: Indexes, rise: Floats, run: Indexes, firsts: Indexes, old: Floats
    ) -> Floats:
        """For how long the counter has stood still, after each reading."""
        time = self._time[places]
        last_rise = np.maximum.accumulate(np.where(rise > 0, np.arange(len(run)), -1))
        since = np.where(
            last_rise >= firsts[run], time[last_rise], (self._time[places[firsts] - 1] - old)[run]
        )
        return np.asarray(np.minimum(time - since, ordinary_gap(self._monitor)))


def _pace_after(rate: Floats, seconds: Floats, run: Indexes, firsts: Indexes, old: Floats) -> Floats:
    """The pace after each reading, as `Baselines` would update it.

    In logarithms, with the decay added back, the pace is a running maximum of the rates. A rate counts as at
    most `MARGIN` times the pace before it. Capping one rate can lower later paces, so that is repeated.
    """
    lift = _sums_in_runs(np.minimum(seconds / PACE_HALF_LIFE, MOST_DECAY), run, firsts) + _APART * run
    with np.errstate(divide="ignore"):
        log_rate, log_old = (np.maximum(np.log2(each), _NO_PACE) for each in (rate, old))
    floor = log_old[run] + _APART * run
    while True:
        log_pace = np.maximum.accumulate(np.maximum(log_rate + lift, floor)) - lift
        before = _before(log_pace, firsts, log_old)
        wild = (before > _NO_PACE / 2) & (log_rate > before + math.log2(MARGIN) + 1e-6)
        if not wild.any():
            return np.where(log_pace > _NO_PACE / 2, np.exp2(log_pace), 0.0)
        log_rate[wild] = before[wild] + math.log2(MARGIN)


def _before(values: Floats, firsts: Indexes, at_first: Floats | float) -> Floats:
    """The value of the reading before each one."""
    before = np.roll(values, 1)
    before[firsts] = at_first
    return before


def _sums_in_runs(values: Floats, run: Indexes, firsts: Indexes) -> Floats:
    sums = np.cumsum(values)
    return np.asarray(np.maximum(sums - (sums[firsts] - values[firsts])[run], 0.0))
