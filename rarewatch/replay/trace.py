"""The limits of every series over a replay, thinned to what a plot can show."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rarewatch.monitoring.readings import Key
from rarewatch.monitoring.series.counts import Floats
from rarewatch.monitoring.snapshot import Snapshot

_STEPS = 1500
_MOST_VALUES = 5_000_000
"""Series x windows x snapshots."""


class Course(NamedTuple):
    """The limits of one series and window over time. Values are NaN while it is stale or gone."""

    time: Floats
    lower: Floats
    upper: Floats
    observed: Floats
    threshold: Floats
    verdict: Floats


class Trace:
    """Keeps the last snapshot of each step of time, and while there is room, each that changes a verdict."""

    def __init__(self, span: float) -> None:
        self._step = max(span, 1.0) / _STEPS
        self._kept: list[Snapshot] = []

    def add(self, snapshot: Snapshot) -> None:
        kept = self._kept
        same_step = len(kept) > 1 and snapshot.taken_at // self._step == kept[-1].taken_at // self._step
        if same_step and _same_verdicts(kept[-1], kept[-2]):
            kept.pop()
        kept.append(snapshot)
        if len(kept) > 100 and len(kept) * (len(snapshot.keys) + 50) * len(snapshot.windows) > _MOST_VALUES:
            self._kept, self._step = kept[::-2][::-1], self._step * 2

    def course(self, key: Key, window: str) -> Course:
        values = np.full((len(self._kept), len(Course._fields)), np.nan)
        keys: Sequence[Key] = ()
        row = None
        for at, snapshot in enumerate(self._kept):
            if snapshot.keys is not keys:
                keys = snapshot.keys
                row = keys.index(key) if key in keys else None
            values[at, 0] = snapshot.taken_at
            if row is not None and not snapshot.stale[row]:
                own = snapshot.window(window)
                observed = own.failures[row] / own.trials[row] if own.trials[row] else np.nan
                values[at, 1:] = (
                    own.lower[row],
                    own.upper[row],
                    observed,
                    snapshot.threshold[row],
                    own.verdict[row],
                )
        return Course(*values.T)


def _same_verdicts(one: Snapshot, other: Snapshot) -> bool:
    pairs = [(a.verdict, b.verdict) for a, b in zip(one.windows, other.windows, strict=True)]
    return one.keys is other.keys and all(
        np.array_equal(*pair) for pair in [*pairs, (one.stale, other.stale)]
    )
