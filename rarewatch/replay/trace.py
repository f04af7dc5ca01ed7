"""The limits of every series over a replay, thinned to what a plot can show."""

import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rarewatch.monitoring.readings import Key
from rarewatch.monitoring.series.counts import Floats
from rarewatch.monitoring.snapshot import ActiveAlerts, Snapshot

Span = tuple[float, float]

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
    """Keeps the last snapshot of each step of time, and while there is room, each that brings news."""

    def __init__(self, span: float) -> None:
        self._step = max(span, 1.0) / _STEPS
        self._kept: list[Snapshot] = []

    def add(self, snapshot: Snapshot) -> None:
        kept = self._kept
        same_step = len(kept) > 1 and snapshot.taken_at // self._step == kept[-1].taken_at // self._step
        if same_step and _same_outcome(kept[-1], kept[-2]):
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

    def overflow_spans(self, key: Key, window: str) -> dict[tuple[str, str], list[Span]]:
        """When an overflow alert stood for this series, by the alert's name and severity."""
        spans: dict[tuple[str, str], list[Span]] = {}
        for snapshot, after in zip(self._kept, [*self._kept[1:], self._kept[-1]], strict=True):
            for counted in _counted(snapshot):
                rule = counted.rule
                assert counted.rows is not None
                if rule.window in (None, window) and key in map(
                    snapshot.keys.__getitem__, counted.rows.tolist()
                ):
                    own = spans.setdefault((rule.alertname, rule.labels["severity"]), [])
                    goes_on = own and own[-1][1] >= snapshot.taken_at
                    own.append((own.pop()[0] if goes_on else snapshot.taken_at, after.taken_at))
        return spans


def _counted(snapshot: Snapshot) -> list[ActiveAlerts]:
    return [group.counted for group in snapshot.alerts if group.counted]


def _same_outcome(one: Snapshot, other: Snapshot) -> bool:
    pairs = [(a.verdict, b.verdict) for a, b in zip(one.windows, other.windows, strict=True)]
    overflows = ([len(counted.firing) for counted in _counted(each)] for each in (one, other))
    return (
        one.keys is other.keys
        and operator.eq(*overflows)
        and all(np.array_equal(*pair) for pair in [*pairs, (one.stale, other.stale)])
    )
