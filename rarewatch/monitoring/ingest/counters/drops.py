"""Recognises a rise that only undoes an earlier fall of a counter."""

import math
from dataclasses import replace

from rarewatch.monitoring.ingest.counters.state import (
    MARGIN,
    TELLING_FAILURES,
    CounterState,
    Drop,
    Reading,
    Totals,
    expected_rise,
)

_SOON, _DAY = 600.0, 86400.0


def can_return(drop: Drop, baseline: Totals, now: float) -> bool:
    """Whether a drop is still worth remembering."""
    if not drop.size.other:
        return drop.size.failures >= TELLING_FAILURES and now - drop.at < _DAY
    return drop.restarted_to < 0 or baseline.other < drop.size.other


def match_drops(state: CounterState, reading: Reading, wrap_range: int) -> tuple[Totals, list[Drop]]:
    """The sum of the drops that a reading returns from, in whole or in part, and the other drops."""
    returned, others = Totals(0, 0), list(state.drops)
    for drop in reversed(state.drops):
        rise = reading.totals.minus(state.baseline).minus(returned)
        if drop.with_new_epoch and reading.same_epoch and not _is_lifetime_total(drop, rise, state, reading):
            matches = False  # The new epoch has lasted, so the fall was a real restart.
        elif not drop.size.other:
            matches = _failures_return(drop, rise, state, reading)
        elif drop is state.drops[-1] and drop.restarted_to == state.baseline.other == 0:
            matches = _returns_from_zero(drop, rise, state, reading, wrap_range)
        else:
            matches = _returns(drop, rise, replace(state, baseline=state.baseline.plus(returned)), reading)
        if matches:
            returned = returned.plus(drop.size)
            others.remove(drop)
    return returned, others


def _is_lifetime_total(drop: Drop, rise: Totals, state: CounterState, reading: Reading) -> bool:
    return rise.other > max(MARGIN * expected_rise(state, reading), drop.size.other / MARGIN)


def _failures_return(drop: Drop, rise: Totals, state: CounterState, reading: Reading) -> bool:
    """Soon after the failures alone fell, any rise of that size is a return. Later it must match closely."""
    size, is_soon = drop.size.failures, reading.now - drop.at <= _SOON
    return size <= rise.failures and (is_soon or rise.failures <= 1.01 * size + TELLING_FAILURES)


def _returns_from_zero(
    drop: Drop, rise: Totals, state: CounterState, reading: Reading, wrap_range: int
) -> bool:
    """Nothing has shown that the zero was a restart, so any jump from it is a return."""
    size, expected = drop.size, expected_rise(state, reading)
    # Many failures that are all back are strong evidence, so then the traffic may also have jumped.
    margin = MARGIN**2 if size.failures >= TELLING_FAILURES else MARGIN
    wrapped_meanwhile = wrap_range and 0 <= rise.other + wrap_range - size.other <= margin * expected
    if state.held or rise.other >= size.other or (wrapped_meanwhile and rise.failures >= size.failures):
        return True
    return rise.other > min(MARGIN * expected or math.inf, max(2 * expected, size.other / MARGIN))


def _returns(drop: Drop, rise: Totals, state: CounterState, reading: Reading) -> bool:
    size, expected = drop.size, expected_rise(state, reading)
    if drop.restarted_to < 0:
        half_way = rise.other > expected + size.other / 2 and rise.failures >= size.failures / 2
        return half_way or min(rise.minus(size)) >= 0
    if rise.other < size.other / 2 or reading.totals.failures < size.failures / 2:
        return False
    is_jump = rise.other > (MARGIN * expected or size.other / MARGIN)
    since_drop = expected + state.pace * (reading.now - drop.at)
    off_the_old_track = abs(reading.totals.other - size.other - since_drop)
    if state.baseline.other > drop.restarted_to:
        # It has counted on since the restart, so only a jump that lands on the old track is a return.
        as_many_failures = rise.failures <= 1.1 * size.failures + TELLING_FAILURES
        return is_jump and as_many_failures and not reading.same_epoch and off_the_old_track <= 3 * since_drop
    # An increase that the new counter could have made by itself must land very near the old track.
    return off_the_old_track < min(
        abs(rise.other - expected), size.other / 2 + since_drop if is_jump else expected
    )
