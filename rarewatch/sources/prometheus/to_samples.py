"""Checks the series that a monitor's selectors returned, and finds each one's target and labels."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import orjson

from rarewatch.display import format_labels
from rarewatch.monitoring.readings import Key, Readings, Rejection, RejectReason
from rarewatch.monitoring.samples import SampledCounter, Samples, Scrapes
from rarewatch.monitoring.series.counts import INT64_LIMIT, Counts, Floats, as_counts
from rarewatch.settings import Monitor
from rarewatch.sources.errors import ResultTooLarge
from rarewatch.sources.prometheus.api import RawSeries
from rarewatch.sources.prometheus.buckets import match_buckets
from rarewatch.sources.prometheus.selectors import bucket_edge, series_text
from rarewatch.sources.prometheus.source_type import Selection
from rarewatch.sources.rows.labels import MAX_LABEL_LENGTH, label_column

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
    monitor: Monitor, selection: Selection, found: Mapping[str, list[RawSeries]], up: Sequence[RawSeries]
) -> Readings:
    """`found` has the series of each selector. Raises SourceError."""
    if max(map(len, found.values())) > monitor.max_series:
        raise ResultTooLarge(
            f"a selector matches more than {monitor.max_series:,} series; narrow it, or raise `max_series`"
        )
    found, without_bucket = match_buckets(selection.selectors, found)
    rejected = [
        Rejection(_key_of(labels, selection), RejectReason.NULL, message)
        for labels, message in without_bucket
    ]
    targets = _Targets(up)
    places: dict[Key, int] = {}
    counters: list[SampledCounter] = []
    spoilt: set[tuple[int, str]] = set()
    for role, selector in selection.selectors.items():
        # Failures are exact only if the counters that they come from are.
        shows_failures = role == "failures" or "failures" not in selection.selectors
        for labels, times, values in found[role]:
            if (key := _key_of(labels, selection)) is None:
                message = f"a label of {series_text(labels)} has over {MAX_LABEL_LENGTH:,} characters"
                rejected.append(Rejection(None, RejectReason.LABEL_TOO_LONG, f"{message}; group by another"))
                continue
            series, target = places.setdefault(key, len(places)), targets.of(labels)
            factor = selector.factor
            is_whole = bool((np.floor(values) == values).all())
            if problem := _problem(monitor, role, values, is_whole or factor is not None, shows_failures):
                place = format_labels(dict(zip(monitor.labels, key, strict=True)))
                message = f"`{role}` is {problem.value:.17g} in {series_text(labels)}; {problem.cure}"
                rejected.append(Rejection(key, problem.reason, f"{place}: {message}" if place else message))
                spoilt.add((series, target))
                values = values[:0]
            # A counter wraps at its own width, so then it is its increases that are multiplied.
            weight = int(factor) if monitor.wrap and factor and factor.is_integer() else 1
            totals = _as_totals(values * ((factor or 1) / weight))
            counters.append(
                SampledCounter(role[0] + _name(labels), series, role, target, times, totals, weight)
            )
    # The trials of a target must not count while its failures cannot.
    counters = [
        each._replace(times=each.times[:0], totals=each.totals[:0])
        if (each.series, each.target) in spoilt
        else each
        for each in counters
    ]
    samples = Samples(counters, targets.scrapes, tuple(selection.selectors))
    nothing = np.zeros(len(places), dtype=np.int64)
    return Readings(list(places), nothing, nothing, rejected=rejected, samples=samples)


def _key_of(labels: Mapping[str, str], selection: Selection) -> Key | None:
    """None if a value is too long."""
    values = [labels.get(name, "") for name in selection.labels]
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
    if not may_round:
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


def _as_totals(values: Floats) -> Counts:
    """Totals are rounded down, not increases. So the rounding never adds up to a whole count."""
    if values.size and values.max() >= INT64_LIMIT:
        return as_counts([int(value) for value in values.tolist()])
    # 0.29 * 100 is a hair under 29 in floating point.
    return np.where(np.ceil(values) - values < 1e-6, np.ceil(values), values).astype(np.int64)


class _Targets:
    """Finds the target of a series. `job` and `instance` do not suffice where several clusters share them."""

    def __init__(self, up: Sequence[RawSeries]) -> None:
        self.scrapes: dict[str, Scrapes] = {}
        self._by_address: dict[tuple[str, str], list[tuple[dict[str, str], str]]] = defaultdict(list)
        for labels, times, values in up:
            own = {name: value for name, value in labels.items() if name != "__name__"}
            self.scrapes[name := _name(own)] = Scrapes(times[values > 0], last_failed=not values[-1] > 0)
            self._by_address[own.get("job", ""), own.get("instance", "")].append((own, name))

    def of(self, labels: Mapping[str, str]) -> str:
        job, instance = labels.get("job", ""), labels.get("instance", "")
        fitting = [
            (len(own.keys() & labels.keys()), -len(own), name)
            for own, name in self._by_address.get((job, instance), ())
            if all(labels.get(label, value) == value for label, value in own.items())
        ]
        if fitting:
            return max(fitting)[2]
        return _name({name: labels[name] for name in _TARGET_LABELS if name in labels})
