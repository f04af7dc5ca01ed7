"""Turns running totals into increases, through restarts, wraps and stopped collectors.

Every rule on what a counter's reading may add belongs here.
"""

from dataclasses import dataclass

import numpy as np

from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.series.counts import (
    INT64_LIMIT,
    Counts,
    Floats,
    Indexes,
    Mask,
    as_counts,
    replace_at,
)
from rarewatch.monitoring.windows.increases import Increases, ordinary_gap
from rarewatch.settings import Monitor

_CLOCK_JUMP = 86400.0
"""A row's `time` that gains this much on our clock was set; no trials happened in the difference."""


@dataclass(frozen=True)
class CounterStep:
    """What one query's readings did to the baselines."""

    increases: Increases
    moved: Indexes
    """Rows with a new baseline, whether or not an increase led to it."""
    waiting: Indexes
    """Rows whose failures rose by more than their trials. Those failures are still to be counted."""
    resets: int


@dataclass(frozen=True)
class _Change:
    """The differences between readings and their baselines."""

    failures: Counts
    other: Counts
    reset: Mask
    countable: Mask


class Baselines:
    """Each series' last accepted reading. `other` is its trials or its successes, whichever it gives."""

    def __init__(self, monitor: Monitor, table: Columns, form: str | None) -> None:
        self.form = form
        """The columns that the baselines were read from. Readings of another form do not compare."""
        self._monitor = monitor
        self._table = table
        for name in ("failures", "other", "epoch"):
            table.declare(f"baseline/{name}", 0)
        table.declare("baseline/uncounted_trials", 0.0)
        table.declare_time("baseline/read_at")
        table.declare_time("baseline/rated_at")
        table.declare_time("baseline/time", follows_clock=False)

    def discard(self, where: Mask | None = None) -> None:
        """Make the next reading a baseline."""
        chosen = np.ones(self._table.size, dtype=bool) if where is None else where
        self._table.assign("baseline/read_at", chosen, np.nan)

    def step(self, rows: Indexes, readings: Readings, now: float) -> CounterStep:
        self._check_form(readings)
        read_at = self._table["baseline/read_at"][rows]
        elapsed = self._elapsed(rows, readings, now)
        first, comparable = self._classify(readings, elapsed, now - read_at)

        other = next((c for c in (readings.trials, readings.successes) if c is not None), None)
        other = np.zeros(len(rows), dtype=np.int64) if other is None else other
        change = self._change(rows, readings, other, comparable)
        counted = comparable & change.countable
        if readings.trial_rate is not None:
            # After a restart somewhere in an outage, nobody knows how long the new counter has run.
            counted &= ~change.reset | (elapsed <= ordinary_gap(self._monitor))
            earned = self._table["baseline/uncounted_trials"][rows] + readings.trial_rate * elapsed
            earned = np.where(counted, earned, 0.0)
            trials = _whole(earned)
        else:
            trials = (
                change.other if readings.trials is not None else as_counts(change.failures + change.other)
            )

        waiting = counted & (change.failures > trials)
        moved = first | (comparable & ~waiting)
        if readings.trial_rate is not None:
            left = np.where(waiting, earned, earned % 1)
            self._table.assign("baseline/uncounted_trials", rows[moved | waiting], left[moved | waiting])
            self._note_time(rows, readings, moved | waiting, now)
        elif readings.time is not None:
            self._note_time(rows, readings, moved, now)
        self._move(rows, readings, other, moved, now)

        # A baseline may have been old when we first saw it; its row's own time then tells.
        start = np.where(elapsed > now - read_at + self._monitor.every, now - elapsed, read_at)
        increases = Increases(rows, change.failures, trials, start, now).only(counted & ~waiting)
        return CounterStep(increases, rows[moved], rows[waiting], int((change.reset & moved).sum()))

    def _check_form(self, readings: Readings) -> None:
        names = ("trials", "successes", "trial_rate", "time")
        form = ",".join(name for name in names if getattr(readings, name) is not None)
        if form != self.form:
            self.discard()
            self.form = form

    def _elapsed(self, rows: Indexes, readings: Readings, now: float) -> Floats:
        if readings.time is not None:
            return np.asarray(readings.time - self._table["baseline/time"][rows])
        return (
            now
            - self._table["baseline/read_at" if readings.trial_rate is None else "baseline/rated_at"][rows]
        )

    def _classify(self, readings: Readings, elapsed: Floats, age: Floats) -> tuple[Mask, Mask]:
        """Rows that become a baseline, and rows to compare with theirs. The rest add nothing."""
        first = np.isnan(age)
        if readings.time is None:
            return first, ~first
        # An older reading (a lagging replica) is passed over. If it stays older, its clock was set back.
        first |= (elapsed < 0) & (age >= self._monitor.stale_after)
        if readings.trial_rate is not None:
            first |= elapsed > age + _CLOCK_JUMP
        return first, ~first & (elapsed > 0)

    def _change(self, rows: Indexes, readings: Readings, other: Counts, comparable: Mask) -> _Change:
        old_failures, old_other = self._table["baseline/failures"][rows], self._table["baseline/other"][rows]
        failures, others = readings.failures - old_failures, other - old_other
        restarted = np.zeros(len(rows), dtype=bool)
        if readings.epoch is not None:
            old_epoch = self._table["baseline/epoch"][rows]
            restarted = comparable & (readings.epoch != old_epoch) & (readings.epoch != 0) & (old_epoch != 0)
        failures_fell, other_fell = failures < 0, others < 0
        fell = comparable & ~restarted & (failures_fell | other_fell)

        if self._monitor.wrap and fell.any():
            at = np.flatnonzero(fell)
            more_failures, failures_fit = _unwrap(failures[at], old_failures[at], self._monitor.wrap)
            more_other, other_fits = _unwrap(others[at], old_other[at], self._monitor.wrap)
            fits = failures_fit & other_fits
            if readings.trials is not None:
                fits &= ~failures_fell[at] | (more_failures <= more_other)
            failures = replace_at(failures, at[fits], more_failures[fits])
            others = replace_at(others, at[fits], more_other[fits])
            fell[at[fits]] = False

        if restarted.any() or fell.any():
            failures = np.where(restarted | (fell & failures_fell), readings.failures, failures)
            others = np.where(restarted | (fell & other_fell), other, others)
        return _Change(as_counts(failures), as_counts(others), restarted | fell, ~fell | other_fell)

    def _note_time(self, rows: Indexes, readings: Readings, chosen: Mask, now: float) -> None:
        if readings.time is None:
            self._table.assign("baseline/rated_at", rows[chosen], now)
        else:
            self._table.assign("baseline/time", rows[chosen], readings.time[chosen])

    def _move(self, rows: Indexes, readings: Readings, other: Counts, moved: Mask, now: float) -> None:
        table, at = self._table, rows[moved]
        if readings.epoch is not None:
            known = moved & ((readings.epoch != 0) | np.isnan(table["baseline/read_at"][rows]))
            table.assign("baseline/epoch", rows[known], readings.epoch[known])
        table["baseline/failures"] = replace_at(table["baseline/failures"], at, readings.failures[moved])
        table["baseline/other"] = replace_at(table["baseline/other"], at, other[moved])
        table.assign("baseline/read_at", at, now)


def _unwrap(difference: Counts, old: Counts, bits: int) -> tuple[Counts, Mask]:
    """The difference modulo 2^bits where it is negative, and whether a wrap can explain it."""
    fell = difference < 0
    wrapped = np.where(fell, difference.astype(object) % 2**bits, difference)
    return wrapped, ~fell | ((old.astype(object) < 2**bits) & (wrapped < 2 ** (bits - 1)))


def _whole(amounts: Floats) -> Counts:
    if amounts.size and amounts.max() >= INT64_LIMIT:
        return as_counts([int(amount) for amount in amounts.tolist()])
    return amounts.astype(np.int64)
