"""Explains one counter's unusual reading in a way that fits the time that has passed.

Every rule on falls, restarts and wraps is here, in plain Python. `Baselines` counts the ordinary readings of
all series at once, and brings only the others here. docs/counting.md describes the rules for users.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from rarewatch.monitoring.quality import SkipReason
from rarewatch.monitoring.windows.increases import ordinary_gap
from rarewatch.settings import Monitor

MARGIN = 10
"""An increase could have happened if it is at most this many times what the pace would give."""
DROPS_KEPT = 3
_DIP = 0.9
"""A total that keeps this share of its value has dipped. It has not restarted, however young it is."""
_TELLING_FAILURES = 10
"""An increase of fewer failures than this can equal an earlier drop by chance."""
_DAY = 86400.0


class Totals(NamedTuple):
    """A counter's two columns, or a difference of them. `other` is trials or successes, or 0 for a rate."""

    failures: int
    other: int

    def minus(self, earlier: "Totals") -> "Totals":
        return Totals(self.failures - earlier.failures, self.other - earlier.other)

    def plus(self, more: "Totals") -> "Totals":
        return Totals(self.failures + more.failures, self.other + more.other)


class Drop(NamedTuple):
    """By how much a counter once fell. If it jumps back up by that much, the jump is not an increase."""

    size: Totals
    restarted_to: int
    """`other` just after the fall, if that was taken for a restart. Otherwise -1."""
    at: float


@dataclass
class CounterState:
    """What is remembered of one counter, apart from times."""

    baseline: Totals
    pace: float
    """The recent maximum of `other` a second. 0 while it is not known."""
    held: Totals | None
    """The first of the readings that did not fit the baseline, while they last."""
    held_after: float
    """Seconds from the baseline to `held`."""
    last_failures: int
    """In the last reading, whether or not that was counted."""
    falls: int
    """How often the failures alone have lately fallen."""
    fell_at: float
    drops: list[Drop]


class Reading(NamedTuple):
    """A counter's new totals, and what is known of the time before them."""

    totals: Totals
    seconds: float
    """Since the baseline."""
    elapsed: float
    """Since the last reading."""
    idle: float
    """How long the counter stood still before the baseline. Its collector may be slower than our polls."""
    same_epoch: bool
    new_epoch: bool
    now: float


class Outcome(NamedTuple):
    """What a reading adds."""

    increase: Totals | None = None
    skipped: SkipReason | None = None
    restarted: bool = False
    keeps_baseline: bool = False
    from_held: bool = False
    """The increase began at the held reading, and not at the baseline."""


class CounterRules:
    """Judges the readings of one monitor's counters."""

    def __init__(self, monitor: Monitor, has_trials: bool) -> None:
        """`has_trials` says that `other` includes the failures."""
        self._monitor = monitor
        self._has_trials = has_trials
        self._range = 2**monitor.wrap if monitor.wrap else 0

    def judge(self, state: CounterState, reading: Reading) -> Outcome:
        """Say what the reading adds, and update `state` to go with that."""
        state.drops = [drop for drop in state.drops if _can_return(drop, state.baseline, reading.now)]
        if self._is_cleared_on_read(state, reading):
            outcome: Outcome | None = Outcome(skipped=SkipReason.NOT_A_TOTAL)
        else:
            outcome = (
                self._with_first_pace(state, reading)
                or self._explain(state, reading)
                or self._follow_held(state, reading)
            )
        state.last_failures = reading.totals.failures
        if outcome:
            state.baseline, state.held, state.drops = reading.totals, None, state.drops[-DROPS_KEPT:]
            return outcome
        if state.held is None or self._rise(state.held, reading.totals) is None:
            state.held, state.held_after = reading.totals, reading.seconds
        return Outcome(skipped=SkipReason.FELL, keeps_baseline=True)

    def _is_cleared_on_read(self, state: CounterState, reading: Reading) -> bool:
        """Whether the failures keep falling while the trials do not, so that they are no running total."""
        if reading.now - state.fell_at > max(3600.0, 20 * self._monitor.every):
            state.falls = 0
        last, new = Totals(state.last_failures, state.baseline.other), reading.totals
        fell_alone = new.failures < last.failures and new.other >= last.other and not reading.new_epoch
        if fell_alone and self._rise(last, new) is None:
            # A second fall before the first has been explained leaves no doubt.
            state.falls += 2 if state.falls and state.held else 1
            state.fell_at = reading.now
        return state.falls >= 3

    def _explain(self, state: CounterState, reading: Reading) -> Outcome | None:
        """Compare the reading with the baseline. Returns None if nothing that could have happened fits."""
        missed_a_poll = reading.seconds > 1.5 * self._monitor.every
        if missed_a_poll and state.baseline.other < self._range <= state.pace * reading.seconds:
            return Outcome(skipped=SkipReason.HIDDEN_WRAP)
        rise = reading.totals.minus(state.baseline)
        return (
            self._explain_rise(state, reading, rise) if min(rise) >= 0 else self._explain_fall(state, reading)
        )

    def _explain_rise(self, state: CounterState, reading: Reading, rise: Totals) -> Outcome | None:
        new, expected = reading.totals, _expected(state, reading)
        returned, others = _match_drops(state, reading, rise)
        if any(returned):
            if min(rise.minus(returned)) < 0:
                return None
            state.drops = others
            return Outcome(rise.minus(returned), SkipReason.JUMPED_BACK)
        if self._range / 2 < rise.other and 0 < self._range - rise.other <= MARGIN * expected < rise.other:
            return None  # It is an older reading, from before the last wrap.
        if reading.new_epoch and rise.other:
            nearer_the_pace = not expected or abs(new.other - expected) < abs(rise.other - expected)
            if new.other <= MARGIN * (expected or rise.other) and nearer_the_pace:
                return Outcome(new, restarted=True)
        if reading.elapsed > ordinary_gap(self._monitor) and not reading.same_epoch and any(rise):
            could_have_restarted = new.other <= MARGIN * expected
            if could_have_restarted and rise.other < expected / MARGIN and any(state.baseline):
                return Outcome(skipped=SkipReason.HIDDEN_RESTART)
        return Outcome(rise)

    def _explain_fall(self, state: CounterState, reading: Reading) -> Outcome | None:
        old, new, expected = state.baseline, reading.totals, _expected(state, reading)
        wrapped = self._plausible_wrap(state, reading)
        restarted = self._could_have_restarted(state, reading)
        if wrapped and restarted:
            if expected:
                restarted = abs(new.other - expected) < abs(wrapped.other - expected)
            else:
                restarted = reading.new_epoch or not any(new)
        if not restarted:
            return Outcome(wrapped) if wrapped else None
        # Without a new epoch, failures that did not fall may be counted by something that did not restart.
        failures_restarted = reading.new_epoch or new.failures < old.failures
        dropped = Totals(old.failures if failures_restarted else 0, old.other)
        state.drops.append(Drop(dropped, new.other, reading.now))
        return Outcome(new.plus(dropped).minus(old), restarted=True)

    def _could_have_restarted(self, state: CounterState, reading: Reading) -> bool:
        old, new = state.baseline, reading.totals
        if reading.same_epoch or (state.held and new.other >= state.held.other):
            return False
        since = reading.elapsed if state.held else reading.seconds
        expected = state.pace * (since + reading.idle)
        if reading.new_epoch:
            return new.other <= (MARGIN * expected or old.other / 2) or new.other > 2 * old.other
        if new.other >= _DIP * old.other:
            return False
        return new.other <= (MARGIN if new.other < old.other / 2 else 2) * expected

    def _plausible_wrap(self, state: CounterState, reading: Reading) -> Totals | None:
        rise = self._rise(state.baseline, reading.totals)
        if rise is None or reading.totals.other >= state.baseline.other:
            return rise
        expected = _expected(state, reading)
        if rise.other < self._range / 2:
            return rise if rise.other <= (MARGIN * expected or math.inf) else None
        # A small dip looks like a wrap by almost the whole range.
        return rise if rise.other <= min(2 * expected, 0.999 * self._range) else None

    def _rise(self, old: Totals, new: Totals) -> Totals | None:
        """The differences, with a wrap for each column that fell. None if no wrap can explain a fall."""
        rise = new.minus(old)
        if min(rise) >= 0:
            return rise
        if not self._range or any(
            step < 0 and was >= self._range for step, was in zip(rise, old, strict=True)
        ):
            return None
        wrapped = Totals(*(step % self._range if step < 0 else step for step in rise))
        most_failures = min(wrapped.other if self._has_trials else math.inf, self._range // 2 - 1)
        return None if rise.failures < 0 and wrapped.failures > most_failures else wrapped

    def _with_first_pace(self, state: CounterState, reading: Reading) -> Outcome | None:
        """A fall came before any pace was known. The step after it gives one, so judge the fall again."""
        if state.pace or not state.held or not (step := self._rise(state.held, reading.totals)):
            return None
        pace = step.other / max(reading.seconds - state.held_after, 1e-3)
        trial = replace(state, pace=pace, held=None, drops=list(state.drops))
        then = reading._replace(totals=state.held, seconds=state.held_after, elapsed=state.held_after)
        outcome = self._explain_fall(trial, then) if step.other and state.held.other else None
        if not outcome or not outcome.increase:
            return None
        # The step is no pace if it is only the way back up to the baseline.
        if outcome.restarted and reading.totals.other >= _DIP * state.baseline.other:
            return None
        if not outcome.restarted and not 0.5 < outcome.increase.other / (pace * state.held_after) < 1.5:
            return None
        state.drops = trial.drops
        return outcome._replace(increase=outcome.increase.plus(step))

    def _follow_held(self, state: CounterState, reading: Reading) -> Outcome | None:
        """Once the counter has stayed off its baseline for `stale_after`, count on from the held reading."""
        old, held, monitor = state.baseline, state.held, self._monitor
        if held is None or (rise := self._rise(held, reading.totals)) is None:
            return None
        cleared = held.other >= old.other and held.failures <= old.failures / 2
        lasted = reading.seconds - max(state.held_after - 1.5 * monitor.every, 0.0)
        if lasted < monitor.stale_after and not (cleared and rise.failures):
            return None
        if rise.other >= self._range / 2 > 0 and rise.other > 2 * _expected(state, reading):
            return None
        returned, state.drops = _match_drops(state, reading, held.minus(old))
        drop = Totals(*(max(size, 0) for size in old.plus(returned).minus(held)))
        state.drops.append(Drop(drop, -1, reading.now))
        return Outcome(rise, SkipReason.LASTING_DROP, restarted=cleared, from_held=True)


def _expected(state: CounterState, reading: Reading) -> float:
    """How much `other` would have risen since the baseline, at the pace."""
    return state.pace * (reading.seconds + reading.idle)


def _can_return(drop: Drop, baseline: Totals, now: float) -> bool:
    if not drop.size.other:
        return drop.size.failures >= _TELLING_FAILURES and now - drop.at < _DAY
    return drop.restarted_to < 0 or baseline.other < drop.size.other


def _match_drops(state: CounterState, reading: Reading, rise: Totals) -> tuple[Totals, list[Drop]]:
    """The part of a rise that only undoes earlier drops, and the drops that it does not undo."""
    returned, others = Totals(0, 0), list(state.drops)
    for drop in sorted(state.drops, key=lambda drop: -drop.size.other):
        if _undoes(drop, rise.minus(returned), state, reading):
            returned = returned.plus(drop.size)
            others.remove(drop)
    return returned, others


def _undoes(drop: Drop, rise: Totals, state: CounterState, reading: Reading) -> bool:
    size, expected = drop.size, _expected(state, reading)
    if not size.other:
        return size.failures <= rise.failures <= 1.1 * size.failures
    if rise.other < size.other / 2 or rise.failures + state.baseline.failures < size.failures / 2:
        return False
    covers = min(rise.minus(size)) >= 0
    since_drop = expected + state.pace * (reading.now - drop.at)
    if drop.restarted_to < 0:
        return covers or (rise.failures >= size.failures / 2 and rise.other > expected + size.other / 2)
    if reading.same_epoch:
        return False
    if state.baseline.other > drop.restarted_to:
        # It has counted on since the restart, so only a jump that lands on the old track is a return.
        return rise.other > MARGIN * expected and abs(rise.other - size.other) <= MARGIN * since_drop
    off_the_old_track = abs(reading.totals.other - size.other - since_drop)
    # An increase that the new counter could have made by itself must land very near the old track.
    allowed = (
        abs(rise.other - expected)
        if rise.other > MARGIN * expected
        else min(abs(rise.other - expected), expected)
    )
    return off_the_old_track < allowed or (covers and not state.baseline.other)
