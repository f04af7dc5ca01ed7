"""Finds the failures that samples showed, and that will never be counted.

The next good sample usually includes the failures of the rejected ones. It does not if the counter restarted
or had no baseline, and a pod that was removed has no next sample.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rarewatch.monitoring.ingest.counters.rules import DIP
from rarewatch.monitoring.ingest.counters.step import SKIP_REASONS, CounterStep
from rarewatch.monitoring.ingest.scraped.memory import Memory
from rarewatch.monitoring.ingest.scraped.timeline import Break, Timeline, moments
from rarewatch.monitoring.quality import SkipReason
from rarewatch.monitoring.readings import Uncounted
from rarewatch.monitoring.samples import SampledCounter, Samples
from rarewatch.monitoring.series.counts import Floats, Indexes
from rarewatch.settings import ROLES

_TOTAL, _TIME = "rejected_total", "rejected_time"
"""A counter's last rejected sample."""
_RISE, _SINCE = "rejected_rise", "rejected_since"
"""The failures that its rejected samples have added, and when they began."""

_Loss = tuple[int, float, float, float]
"""A counter's row, the failures that it has lost, and the times between which they happened."""


class UncountedFailures:
    """Follows the counters through their rejected samples. Its columns are blank while there are none."""

    def __init__(self, memory: Memory) -> None:
        self._memory, self._counters = memory, memory.counters
        self._counters.declare(_RISE, 0.0)
        self._counters.declare(_TOTAL, np.nan)
        for name in (_TIME, _SINCE):
            self._counters.declare_time(name, follows_clock=False)

    def find(self, samples: Samples, rows: Indexes, line: Timeline, step: CounterStep) -> list[Uncounted]:
        """Call this before the timeline is remembered. `rows` has the row of each sampled counter."""
        is_difference = "failures" not in samples.roles
        signs = {"trials": 1, "successes": -1} if is_difference else {"failures": 1}
        with self._counters.copying_once():
            for each, row in zip(samples.counters, rows.tolist(), strict=True):
                if each.rejected is not None and each.role in signs:
                    self._note(row, each, signs[each.role], line)
        losses = self._not_totals(line, step)
        if not self._counters.is_blank(_TOTAL):
            losses += self._settle(signs, line, step, samples.span[1])
        return self._by_part(losses)

    def waiting(self) -> list[Uncounted]:
        """What would be lost if all counters took new baselines now."""
        return self._by_part([self._loss(row) for row in np.flatnonzero(self._counters[_RISE]).tolist()])

    def _note(self, row: int, counter: SampledCounter, sign: int, line: Timeline) -> None:
        assert counter.rejected is not None
        counters, (times, totals) = self._counters, counter.rejected
        is_new = ~(times <= np.fmax(counters["time"][row], counters[_TIME][row]))
        if not is_new.any():
            return
        times, totals, last = times[is_new], totals[is_new], float(counters[_TOTAL][row])
        since = counters[_SINCE][row]
        if math.isnan(last) and math.isnan(counters["time"][row]):
            since = times[0] - line.interval(line.target_of[row])
            last = 0.0 if line.was_scraped_before(row, times[0]) else totals[0]
        elif math.isnan(last):
            since = counters["time"][row]
            last = float(counters["total"][row]) if counters["break"][row] == Break.NONE else 0.0
        rise = sign * counter.weight * _rise(np.append(last, totals))
        if totals.max() > 2.0**53 >= last:
            rise += float(np.spacing(totals.max()))
        noted = {_RISE: counters[_RISE][row] + rise, _SINCE: since, _TOTAL: totals[-1], _TIME: times[-1]}
        for name, value in noted.items():
            counters.assign(name, np.array([row]), value)

    def _settle(self, signs: dict[str, int], line: Timeline, step: CounterStep, end: float) -> list[_Loss]:
        """The losses of the counters that have a good sample again, or have missed two scrapes."""
        counters, losses, back = self._counters, [], []
        for row in np.flatnonzero(~np.isnan(counters[_TOTAL])).tolist():
            if (place := line.first[row] + 1) <= line.last[row]:
                own = slice(*np.searchsorted(step.rows, (row, row + 1)))
                counted = step.trials[own][step.is_counted[own] & (step.at[own] == line.time[place])]
                shown = _rise(np.array([counters[_TOTAL][row], line.total[place]], dtype=float))
                factor = signs.get(ROLES[counters["role"][row]], 0) * counters["weight"][row]
                losses.append(self._loss(row, factor * (shown - float(counted.sum()))))
                back.append(row)
            elif counters[_RISE][row] and end - counters[_TIME][row] > 2 * line.interval(line.target_of[row]):
                losses.append(self._loss(row))
        counters.assign(_RISE, np.array([row for row, *_ in losses], dtype=np.int64), 0.0)
        counters.assign(_TOTAL, np.array(back, dtype=np.int64), np.nan)
        if np.isnan(counters[_TOTAL]).all():
            for name in (_TOTAL, _TIME, _RISE, _SINCE):
                counters.reset(name)
        return losses

    def _loss(self, row: int, more: float = 0.0) -> _Loss:
        counters = self._counters
        return row, counters[_RISE].item(row) + more, counters[_SINCE].item(row), counters[_TIME].item(row)

    def _not_totals(self, line: Timeline, step: CounterStep) -> list[_Loss]:
        """If a counter is cleared when it is read, each of its samples holds new failures."""
        skipped = np.flatnonzero(step.skips == SKIP_REASONS.index(SkipReason.NOT_A_TOTAL))
        if not skipped.size:
            return []
        rows = step.rows[skipped]
        places = np.searchsorted(moments(line.counter, line.time), moments(rows, step.at[skipped]))
        failures = line.total[places].astype(float) * self._counters["weight"][rows]
        columns = rows, failures, line.time[places - 1], line.time[places]
        return list(zip(*(each[failures > 0].tolist() for each in columns), strict=True))

    def _by_part(self, losses: Sequence[_Loss]) -> list[Uncounted]:
        parts, by_part, found = self._memory.parts, defaultdict(list), []
        for row, *loss in losses:
            by_part[int(self._counters["part_id"][row])].append(loss)
        for part, own in by_part.items():
            failures, since, until = zip(*own, strict=True)
            # The sum of fractions may be a hair over a whole number.
            if (most := math.ceil(sum(failures) - 1e-3)) > 0:
                (key,) = parts.keys_at(np.searchsorted(parts["id"], [part]))
                found.append(Uncounted(key[:-1], most, min(since), max(until)))
        return found


def _rise(totals: Floats) -> float:
    """A total that fell by more than a dip has begun again from zero."""
    before, after = totals[:-1], totals[1:]
    return float(np.where(after < DIP * before, after, after - before).sum())
