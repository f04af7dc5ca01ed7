"""The change detector behind the surge alert: one Bernoulli CUSUM for each of a few alternative rates.

Every function works on all of a monitor's series at once, and leaves its arguments as they were.
docs/guarantees.md proves the promise about false alarms.
"""

import numpy as np
from numpy.typing import NDArray

from rarewatch.stats.arguments import Floats

_MULTIPLES = np.array([1.5, 2, 4, 8, 16, 64, 256])

ALTERNATIVES: int = len(_MULTIPLES)
"""The number of alternative rates, which is the number of columns in a monitor's scores."""

_LOWEST_LEVEL = 1.0
"""Without this floor, a `false_alarm_every` of one poll or less could raise an alarm on no evidence."""

_BLOCK = 4096


def _alternatives(above: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Return the rates to test against `above`, and a mask of the usable ones. A NaN has none.

    The first rate is at most halfway to 1, so a high `above` still has one. When all series share their
    `above` there is one row, which broadcasts.
    """
    if (above == above[:1]).all():
        above = above[:1]
    rates = above[:, None] * _MULTIPLES
    rates[:, 0] = np.minimum(rates[:, 0], (1 + above) / 2)
    return rates, (rates > above[:, None]) & (rates < 1)


def advance(scores: Floats, failures: Floats, trials: Floats, above: Floats, burst: int) -> Floats:
    """The scores, series x ALTERNATIVES, after a poll's increases. They start at zero.

    S = max(S, 0) + k ln(q/p0) + (n - k) ln((1 - q)/(1 - p0)), for each alternative q to p0 = `above`,
    with k and n divided by `burst`. An alternative that does not exist scores 0.
    """
    advanced = np.maximum(scores, 0.0)
    for start in range(0, len(scores), _BLOCK):
        block = slice(start, start + _BLOCK)
        k = np.asarray(failures[block], dtype=np.float64)[:, None]
        n = np.asarray(trials[block], dtype=np.float64)[:, None]
        rates, exists = _alternatives(above[block])
        p0 = above[block][: len(rates), None]
        with np.errstate(all="ignore"):
            per_failure = np.where(exists, np.log(rates / p0), 0.0) / float(burst)
            per_success = np.where(exists, np.log1p((p0 - rates) / (1 - p0)), 0.0) / float(burst)
        advanced[block] *= exists
        advanced[block] += k * per_failure + (n - k) * per_success
    return advanced


def alarm_level(above: Floats, series: int, false_alarm_every: float, every: float) -> Floats:
    """h = ln(alternatives x series x false_alarm_every / every) for each series. Times are in seconds.

    While no rate is over its `above`, the whole monitor then raises a false alarm at most once
    in `false_alarm_every`, on average.
    """
    alternatives = np.maximum(_alternatives(above)[1].sum(axis=1), 1)
    level = np.log(alternatives * (max(series, 1) * false_alarm_every / every))
    return np.broadcast_to(np.maximum(level, _LOWEST_LEVEL), above.shape).copy()


def judge(
    scores: Floats, alarmed: NDArray[np.bool_], failures: Floats, level: Floats
) -> tuple[Floats, NDArray[np.bool_]]:
    """The scores and alarms to carry to the next poll.

    An alarm is raised when a series' largest score reaches its level in a poll with failures. While it
    lasts, the scores are shifted down to at most the level, so that a long incident takes no longer to
    clear than a short one. Under half the level it clears, and the scores start again from zero.
    """
    largest = np.full(len(scores), -np.inf)
    for column in scores.T:  # Several times as fast as a maximum along so short an axis.
        np.maximum(largest, column, out=largest)
    cleared = alarmed & (largest < level / 2)
    alarmed = (alarmed & ~cleared) | ((largest >= level) & (failures > 0))
    scores = scores.copy()
    over = alarmed & (largest > level)
    # Subtract first and add the level last. Otherwise a score of 1e20 would round to 0, not to the level.
    scores[over] = (scores[over] - largest[over, None]) + level[over, None]
    scores[cleared] = 0.0
    return scores, alarmed
