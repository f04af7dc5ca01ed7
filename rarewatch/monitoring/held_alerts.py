"""Keeps an alert from ending while rejected rows may hold the failures that would keep it firing."""

import numpy as np

from rarewatch.monitoring.ingest.base import FinishedPoll
from rarewatch.monitoring.limits import limits, worst_counts
from rarewatch.monitoring.series.counts import Mask
from rarewatch.monitoring.verdicts import Verdicts
from rarewatch.settings import Monitor

_HOLDS_A_SURGE = 3600.0
"""A surge has no window, so a doubtful row holds it for this many seconds."""
_TOO_FEW = 0.01
"""Doubtful failures up to this share of what that time allows hold no surge."""


def hold_alerts(monitor: Monitor, poll: FinishedPoll, verdicts: Verdicts) -> FinishedPoll:
    """The same poll, but with no news of the series whose alerts may still be true."""
    if not verdicts.doubtful_rows:
        return poll
    updated = dict(poll.updated)
    updated[None] = updated[None] & ~_may_still_surge(monitor, verdicts)
    for name, columns in verdicts.windows.items():
        if columns.doubtful is None:
            continue
        rows = np.flatnonzero(columns.doubtful)
        failures, trials = worst_counts(columns.failures[rows], columns.trials[rows], columns.doubtful[rows])
        if any(rule.window == name and rule.until == "recovered" for rule in monitor.rules):
            rate = failures / trials
        else:
            rate = limits(monitor, columns.window, failures, trials)[0]
        updated[name] = updated[name].copy()
        updated[name][rows[rate > verdicts.threshold[rows]]] = False
    return poll._replace(updated=updated)


def _may_still_surge(monitor: Monitor, verdicts: Verdicts) -> Mask:
    doubtful = verdicts.doubtful_rows.counting(verdicts.counted_to - _HOLDS_A_SURGE).by_series(verdicts.ids)
    trials = [
        columns.trials.astype(float) * _HOLDS_A_SURGE / np.fmax(columns.watched, _HOLDS_A_SURGE)
        for columns in verdicts.windows.values()
    ]
    rate = np.fmin(verdicts.threshold, min((rule.above for rule in monitor.rules if rule.above), default=1.0))
    return np.asarray(doubtful > _TOO_FEW * rate * np.min(trials, axis=0))
