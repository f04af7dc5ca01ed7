"""Checks the series that a monitor's selectors returned, and finds each one's target and labels."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from hashlib import blake2b
from itertools import repeat
from typing import NamedTuple

import numpy as np
import orjson

from rarewatch.monitoring.readings import Key, Readings, Rejection, RejectReason
from rarewatch.monitoring.samples import SampledCounter, Samples
from rarewatch.monitoring.series.counts import Counts, Floats, whole_counts
from rarewatch.settings import Monitor
from rarewatch.sources.base import Span
from rarewatch.sources.errors import ResultTooLarge
from rarewatch.sources.prometheus.buckets import match_buckets
from rarewatch.sources.prometheus.matrix import RawSeries
from rarewatch.sources.prometheus.selectors import bucket_edge, series_text
from rarewatch.sources.prometheus.source_type import Selection
from rarewatch.sources.rows.labels import MAX_LABEL_LENGTH, label_column, label_text
from rarewatch.sources.rows.most_failures import NEVER_REACHED

_LARGEST = 1e30
_EXACT_BELOW = 2.0**53
_TARGET_LABELS = ("job", "instance", "cluster", "namespace", "pod", "host")
"""What names a target that has no `up`, as when samples are pushed."""


class _Problem(NamedTuple):
    """Why a series' samples cannot be counted."""

    reason: RejectReason
    value: float
    cure: str


def to_readings(
    monitor: Monitor, span: Span, found: Mapping[str, list[RawSeries]], up: Sequence[RawSeries]
) -> Readings:
    """`found` has the series of each selector. Raises SourceError."""
    if max(map(len, found.values())) > monitor.max_series:
        raise ResultTooLarge(
            f"a selector matches more than {monitor.max_series:,} series; narrow it, or raise `max_series`"
        )
    selection = Selection.of(monitor)
    checker = _SampleChecker(monitor, selection, _Targets(up))
    found, without_bucket = match_buckets(selection.selectors, found)
    for labels, message in without_bucket:
        checker.reject(labels, RejectReason.NULL, message)
    for role in selection.selectors:
        checker.add(role, found[role])
    return checker.readings(span)


class _SampleChecker:
    """Gathers the counters of one slice, and the reasons why some cannot be counted."""

    def __init__(self, monitor: Monitor, selection: Selection, targets: "_Targets") -> None:
        self._monitor, self._selection, self._targets = monitor, selection, targets
        self._is_pooled = selection.names_different_jobs
        self._places: dict[Key, int] = {}
        self._counters: list[SampledCounter] = []
        self._rejected: list[Rejection] = []
        self._spoilt: set[tuple[int, str]] = set()
        self._values: list[tuple[Floats, float]] = []
        """Each counter's values as the server gave them, and the factor that makes them totals."""

    def add(self, role: str, found: list[RawSeries]) -> None:
        """All the values are checked at once, and each series on its own only if some are bad."""
        monitor, factor = self._monitor, self._selection.selectors[role].factor
        # Failures are exact only if the counters that they come from are.
        shows_failures = role == "failures" or "failures" not in self._selection.selectors
        problem_in = partial(
            _problem, monitor, role, may_round=factor is not None, shows_failures=shows_failures
        )
        values = np.concatenate([np.zeros(0), *(each.values for each in found)])
        has_problems = bool(found and problem_in(values))
        # A counter wraps at its own width, so then it is its increases that are multiplied.
        weight = int(factor) if monitor.wrap and factor and factor.is_integer() else 1
        totals, end = _as_totals(np.clip(values, 0, _LARGEST), (factor or 1) / weight), 0
        for labels, times, own_values in found:
            start, end = end, end + len(times)
            if (key := self._key_of(labels)) is None:
                message = f"a label of {series_text(labels)} has over {MAX_LABEL_LENGTH:,} characters"
                self.reject(labels, RejectReason.LABEL_TOO_LONG, f"{message}; leave it out of `labels`")
                continue
            place, target = self._places.setdefault(key, len(self._places)), self._targets.of(labels)
            if has_problems and (problem := problem_in(own_values)):
                message = f"`{role}` is {problem.value:.15g} in {series_text(labels)}; {problem.cure}"
                self.reject(labels, problem.reason, message)
                self._spoilt.add((place, self._part(target)))
            name = role + _name(labels)
            self._counters.append(SampledCounter(name, place, role, target, times, totals[start:end], weight))
            self._values.append((own_values, (factor or 1) / weight))

    def reject(self, labels: Mapping[str, str], reason: RejectReason, message: str) -> None:
        key = self._key_of(labels)
        part = None if key is None else (*key, self._part(self._targets.of(labels)))
        self._rejected.append(Rejection(part, reason, message))

    def readings(self, span: Span) -> Readings:
        samples = Samples(
            span,
            self._without_spoilt() if self._spoilt else self._counters,
            self._targets.scrapes,
            self._targets.failed_at,
            tuple(self._selection.selectors),
            self._is_pooled,
        )
        nothing = np.zeros(len(self._places), dtype=np.int64)
        return Readings(
            list(self._places), nothing, nothing, rejected=self._rejected, is_history=True, samples=samples
        )

    def _without_spoilt(self) -> list[SampledCounter]:
        """The trials of a target must not count while its failures cannot."""
        counters, trials = list(self._counters), defaultdict[tuple[int, str], float](float)
        parts = [(each.series, self._part(each.target)) for each in counters]
        spoilt = [at for at, part in enumerate(parts) if part in self._spoilt]
        for at in spoilt:
            if counters[at].role == "trials" and not self._monitor.wrap:
                trials[parts[at]] += float(counters[at].totals.max())
        ceilings = [float(each) for each in self._monitor.ceilings]
        for at in spoilt:
            each, (values, factor) = counters[at], self._values[at]
            is_real = (values >= 0) & (values <= _LARGEST)
            if each.role == "failures":
                # A ceiling that the trials have not reached only means unknown.
                highest = min(trials.get(parts[at], np.inf) / factor, NEVER_REACHED)
                is_real &= ~np.isin(values, ceilings) | (values < highest)
            rejected = each.times[is_real], values[is_real] * factor
            counters[at] = each._replace(times=each.times[:0], totals=each.totals[:0], rejected=rejected)
        return counters

    def _part(self, target: str) -> str:
        return "" if self._is_pooled else target

    def _key_of(self, labels: Mapping[str, str]) -> Key | None:
        """None if a value is too long."""
        values = tuple(map(labels.get, self._selection.labels, repeat("")))
        if values in self._places:
            return values
        return tuple(label_column(values)) if max(map(len, values), default=0) <= MAX_LABEL_LENGTH else None


def _name(labels: Mapping[str, str]) -> str:
    """A bucket keeps its name when an upgrade of the server spells its edge another way."""
    if "le" in labels:
        labels = {**labels, "le": bucket_edge(labels["le"])}
    return orjson.dumps(labels, option=orjson.OPT_SORT_KEYS).decode()


def _problem(
    monitor: Monitor, role: str, values: Floats, may_round: bool, shows_failures: bool
) -> _Problem | None:
    lowest, highest = float(values.min()), float(values.max())
    if lowest < 0:
        return _Problem(RejectReason.NEGATIVE, lowest, "a counter cannot be negative; is it a gauge?")
    if highest > _LARGEST:
        return _Problem(RejectReason.TOO_LARGE, highest, "no real counter passes 1e30")
    if not may_round and (np.floor(values) != values).any():
        return _Problem(
            RejectReason.FRACTIONAL,
            float(values[np.floor(values) != values][-1]),
            "name a counter of whole things, not a rate. To count parts of a unit, write a number before "
            "it, as in `1000 * x`",
        )
    if role == "failures":
        for ceiling in monitor.ceilings:
            if lowest <= float(ceiling) <= highest and (values == float(ceiling)).any():
                cure = (
                    "a counter that reads this is stuck, or means unknown; if it is real, set `ceiling: none`"
                )
                return _Problem(RejectReason.SATURATED, float(ceiling), cure)
    if shows_failures and highest > _EXACT_BELOW:
        cure = "past 2^53 a sample cannot show one more failure; give `failures` a counter of its own"
        return _Problem(RejectReason.IMPRECISE, highest, cure if role != "failures" else cure.split(";")[0])
    return None


def _as_totals(values: Floats, factor: float) -> Counts:
    """Totals are rounded down, not increases. So the rounding never adds up to a whole count."""
    # 0.29 * 100 is a hair under 29 in floating point.
    return whole_counts(values if factor == 1 else values * factor + 1e-6)


class _Targets:
    """Finds the target of a series. `job` and `instance` do not suffice where several clusters share them."""

    def __init__(self, up: Sequence[RawSeries]) -> None:
        self.scrapes: dict[str, Floats] = {}
        self.failed_at: dict[str, float] = {}
        self._by_address: dict[tuple[str, str], list[tuple[dict[str, str], str]]] = defaultdict(list)
        self._names: tuple[str, ...] = _TARGET_LABELS
        self._found: dict[tuple[str | None, ...], str] = {}
        for labels, times, values in up:
            own = {name: value for name, value in labels.items() if name != "__name__"}
            self.scrapes[name := _target_name(own)] = times[values > 0]
            if not values[-1] > 0:
                self.failed_at[name] = float(times[-1])
            self._by_address[own.get("job", ""), own.get("instance", "")].append((own, name))
            self._names = tuple({*self._names, *own})

    def of(self, labels: Mapping[str, str]) -> str:
        values = tuple(map(labels.get, self._names))
        return self._found.get(values) or self._found.setdefault(values, self._find(labels))

    def _find(self, labels: Mapping[str, str]) -> str:
        job, instance = labels.get("job", ""), labels.get("instance", "")
        fitting = [
            (len(own.keys() & labels.keys()), -len(own), name)
            for own, name in self._by_address.get((job, instance), ())
            if all(labels.get(label, value) == value for label, value in own.items())
        ]
        if fitting:
            return max(fitting)[2]
        return _target_name({name: labels[name] for name in _TARGET_LABELS if name in labels})


def _target_name(labels: Mapping[str, str]) -> str:
    """Its job and instance, and a digest of any other labels. People read it in messages."""
    others = {name: value for name, value in labels.items() if name not in ("job", "instance")}
    digest = f" #{blake2b(_name(others).encode(), digest_size=5).hexdigest()}" if others else ""
    return label_text(f"{labels.get('job', '')} {labels.get('instance', '')}{digest}")
