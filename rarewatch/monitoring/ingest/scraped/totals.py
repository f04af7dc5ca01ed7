"""Turns raw samples into running totals that never restart: one for each series and target."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rarewatch.monitoring.ingest.counters.engine import CounterEngine
from rarewatch.monitoring.ingest.counters.step import SKIP_REASONS, CounterStep
from rarewatch.monitoring.ingest.scraped.memory import Memory, digests
from rarewatch.monitoring.ingest.scraped.restarts import Restarts
from rarewatch.monitoring.ingest.scraped.timeline import Break, Timeline, moments
from rarewatch.monitoring.ingest.scraped.uncounted import UncountedFailures
from rarewatch.monitoring.quality import RESTART, Incident, SkipReason
from rarewatch.monitoring.readings import Key, Readings
from rarewatch.monitoring.samples import Samples
from rarewatch.monitoring.series.counts import (
    INT64_LIMIT,
    Counts,
    Floats,
    Indexes,
    Mask,
    as_counts,
    greatest_by,
)
from rarewatch.monitoring.storage.archive import Archive, Record
from rarewatch.settings import ROLES, Monitor

_SHARES: dict[tuple[str, ...], tuple[tuple[int, ...], ...]] = {
    ("failures", "successes"): ((1, 0, 0), (1, 1, 0)),
    ("failures", "trials"): ((1, 0, 0), (0, 0, 1)),
    ("successes", "trials"): ((0, -1, 1), (0, 0, 1)),
}
"""What one count of each of `ROLES` adds to the failures, and to the trials."""

_MOST_IDLE_READINGS = 200_000


class _Gains(NamedTuple):
    """What each part gained at each moment. A part and a time may repeat."""

    part: Indexes
    time: Floats
    failures: Counts
    trials: Counts
    is_held: Mask
    """The part has no reading at this time. Its gains wait for the next one."""


class PartReadings(NamedTuple):
    """What one slice's samples say of the parts."""

    readings: Readings
    incidents: dict[Incident, list[Key]]
    """The parts whose counters had each kind of incident. Their totals no longer show it."""
    not_totals: list[Key]
    """The parts whose failures are no running total."""


class ScrapedTotals:
    """Takes each counter's increases by the counter rules, and adds them to the totals of its part."""

    def __init__(self, monitor: Monitor, archive: Archive, saved: Record | None = None) -> None:
        self.memory = Memory(monitor, archive, is_stored=saved is not None)
        self.uncounted = UncountedFailures(self.memory)
        self._monitor = monitor
        # `max_rate` is about trials, so it is applied to the parts.
        self._engine = CounterEngine(
            replace(monitor, max_rate=None), self.memory.counters, (saved or {}).get("form")
        )

    def wraps_too_fast(self) -> bool:
        return bool(self._monitor.wrap) and self._engine.baselines.wraps_too_fast(
            self._engine.cadence.usual(if_none=0.0)
        )

    def save(self) -> Record:
        self.memory.save()
        return {"form": self._engine.baselines.form}

    def readings_of(self, given: Readings) -> PartReadings:
        samples, memory = given.samples, self.memory
        assert samples is not None
        rows, is_new = self._admit(given, samples)
        line = Timeline(memory, samples, rows, is_new)
        restarts = Restarts(self._monitor, memory, line)
        restarts.judge()
        step = self._count(line, restarts.counts_from)
        part_of = np.searchsorted(memory.parts["id"], memory.counters["part_id"])
        withheld = rows[np.array([not each.times.size for each in samples.counters], dtype=bool)]
        gains = _joined(self._gains(step, part_of, samples.roles), self._idle(line, part_of, withheld))
        if samples.is_pooled:
            gains = gains._replace(
                is_held=gains.is_held | (gains.time > self._complete_until(line, part_of)[gains.part])
            )
        uncounted = self.uncounted.find(samples, rows, line, step)
        readings = replace(
            self._as_readings(gains),
            rejected=given.rejected,
            uncounted=uncounted,
            waiting=self.uncounted.waiting(),
        )

        incidents: dict[Incident, list[Key]] = {}
        alone = [(Incident("skipped", reason), each) for reason, each in step.skipped.items()]
        for incident, counters in [*restarts.incidents, *alone, (RESTART, step.restarted)]:
            incidents.setdefault(incident, []).extend(memory.parts.keys_at(np.unique(part_of[counters])))
        not_totals = memory.parts.keys_at(part_of[step.not_totals])
        line.remember(withheld, samples.span[1])
        memory.forget_old(*samples.span)
        return PartReadings(readings, incidents, not_totals)

    def _admit(self, given: Readings, samples: Samples) -> tuple[Indexes, Mask]:
        """The row of each of the samples' counters, and which rows of the table are new."""
        counters, parts, known = self.memory.counters, self.memory.parts, self.memory.counters.size
        rows = counters.find_or_add(digests(each.name for each in samples.counters))
        self.memory.targets.find_or_add(digests(samples.scrapes))
        failed = self.memory.targets.find_or_add(digests(samples.failed_at))
        self.memory.targets.assign("failed_at", failed, list(samples.failed_at.values()))
        # A slice without a target's `up` knows it by another name. A counter's part never changes.
        named = (rows >= known) | np.array(
            [each.target in samples.scrapes for each in samples.counters], dtype=bool
        )
        counters.assign("target", rows[named], digests(each.target for each in samples.counters)[named])
        new = [samples.counters[at] for at in np.flatnonzero(rows >= known).tolist()]
        keys = [(*given.keys[each.series], "" if samples.is_pooled else each.target) for each in new]
        part_rows = parts.find_or_add(keys)
        counters.assign("part_id", rows[rows >= known], parts["id"][part_rows])
        counters.assign("role", rows[rows >= known], [ROLES.index(each.role) for each in new])
        counters.assign("weight", rows[rows >= known], [each.weight for each in new])
        return rows, np.arange(counters.size) >= known

    def _count(self, line: Timeline, counts_from: Counts) -> CounterStep:
        """The epoch never changes, so the rules take a counter that falls on its own for no restart."""
        kept = ~np.isnan(line.time) & (line.last > line.first)[line.counter]
        rows, counter = np.unique(line.counter[kept], return_inverse=True)
        total = line.total[kept]
        failures = np.where(self.memory.counters["role"][rows][counter] == ROLES.index("failures"), total, 0)
        readings = Readings(
            [()] * len(rows),
            failures,
            successes=total - failures,
            time=line.time[kept],
            epoch=np.ones(len(total), dtype=np.int64),
            counter=counter,
            counts_from=counts_from[kept],
        )
        return self._engine.count(rows, readings, np.nan)

    def _gains(self, step: CounterStep, part_of: Indexes, roles: tuple[str, ...]) -> _Gains:
        counters, part = self.memory.counters, part_of[step.rows]
        counts, weight = np.where(step.is_counted, step.trials, 0), counters["weight"][step.rows]
        if float(counts.sum(dtype=float)) * float(weight.max(initial=1)) >= INT64_LIMIT / 2:
            counts = counts.astype(object)
        # Trials must not count while the failures beside them cannot.
        if (lost := step.skips == SKIP_REASONS.index(SkipReason.NOT_A_TOTAL)).any():
            counts[np.isin(moments(part, step.at), moments(part[lost], step.at[lost]))] = 0
        failures, trials = (
            counts * weight * np.array(each)[counters["role"][step.rows]] for each in _SHARES[roles]
        )
        return _Gains(part, step.at, failures, trials, step.is_behind)

    def _idle(self, line: Timeline, part_of: Indexes, withheld: Indexes) -> _Gains:
        """A counter that is absent from a good scrape has gained nothing. That is a reading too."""
        back = np.flatnonzero((line.breaks != Break.NONE) & (line.scrape_before >= np.roll(line.time, 1)))
        was_absent = self.memory.counters.mask(line.counter[line.is_cut]) | (line.last_break != Break.NONE)
        rows = np.flatnonzero(was_absent & ~np.isin(part_of, part_of[withheld]))
        rows = rows[np.argsort(line.time[line.first[rows]])]
        rows = rows[np.unique(part_of[rows], return_index=True)[1]]
        owner, times = line.scrapes_since_first(rows, _MOST_IDLE_READINGS)
        part = np.concatenate([part_of[owner], part_of[line.counter[back]]])
        time = np.concatenate([times, line.scrape_before[back]])
        nothing = np.zeros(len(part), dtype=np.int64)
        return _Gains(part, time, nothing, nothing, np.zeros(len(part), dtype=bool))

    def _complete_until(self, line: Timeline, part_of: Indexes) -> Floats:
        """If failures and trials come from different targets, a part is known only as far as both are."""
        size, scraped = self.memory.parts.size, np.nan_to_num(line.last_scrape[line.target_of])
        roles = (self.memory.counters["role"] == role for role in range(len(ROLES)))
        return np.asarray(np.fmin.reduce([greatest_by(part_of[own], scraped[own], size) for own in roles]))

    def _as_readings(self, gains: _Gains) -> Readings:
        parts, at = self.memory.parts, moments(gains.part, gains.time)
        order = np.argsort(at, kind="stable")
        part, time = gains.part[order], gains.time[order]
        starts = np.flatnonzero(np.diff(at[order], prepend=-1))
        ends = np.append(starts[1:], len(at))[: len(starts)] - 1
        taken = ends[~np.logical_or.reduceat(gains.is_held[order], starts)] if starts.size else starts
        first, last = np.searchsorted(part, part[taken]), np.flatnonzero(np.diff(part, append=-1))
        totals = {}
        for name, gained in (("failures", gains.failures[order]), ("trials", gains.trials[order])):
            sums = np.concatenate([np.zeros(1, gained.dtype), np.cumsum(gained)])
            totals[name] = as_counts(parts[name][part[taken]] + sums[taken + 1] - sums[first])
            whole = parts[name][part[last]] + sums[last + 1] - sums[np.searchsorted(part, part[last])]
            parts.assign_counts(name, part[last], as_counts(whole))
        rows, counter = np.unique(part[taken], return_inverse=True)
        return Readings(
            parts.keys_at(rows),
            totals["failures"],
            totals["trials"],
            time=time[taken],
            # These totals never restart.
            epoch=np.ones(len(taken), dtype=np.int64),
            counter=counter,
            is_history=True,
        )


def _joined(*gains: _Gains) -> _Gains:
    return _Gains(*map(np.concatenate, zip(*gains, strict=True)))
