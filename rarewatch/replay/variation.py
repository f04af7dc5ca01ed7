"""Says of each series whose counts vary too much whether bursts, a few rows or its rate are the cause."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rarewatch.display import format_count, format_counted, format_labels, format_time
from rarewatch.monitoring.readings import Key
from rarewatch.monitoring.series.counts import Floats, Indexes
from rarewatch.replay.bursts import burst_size, is_steady, recurring_spikes
from rarewatch.replay.dispersion import overdispersed, pearson_terms
from rarewatch.replay.input_rows import InputRows
from rarewatch.replay.maintenance import outside_maintenance
from rarewatch.replay.totals import Samples, Totals
from rarewatch.settings import Monitor

Document = dict[str, Any]

BURSTS, INCIDENT, ROUGH_CHANGE, UNPROVEN = "bursts", "incident", "rough change", "unproven"
_CAUSES = (UNPROVEN, INCIDENT, ROUGH_CHANGE, BURSTS)
"""Where rows and polls point to different causes, the later one here is reported."""

_FEW = 5
_MOST_OF_THE_VARIANCE = 0.8
_UNEVEN_SIZES = 3
"""Bursts of uneven sizes give a variance ratio of up to about this many times a typical spike."""
_BY_CHANCE = 0.001
_SHOWN_RUNS = 10


class _Level(NamedTuple):
    """A history as single rows, or as polls."""

    unit: str
    keys: Sequence[Key]
    samples: Samples


def variation(
    monitor: Monitor, totals: Totals, input_rows: InputRows | None
) -> tuple[list[Document], list[str]]:
    """The series that vary too much, the most first, and notes on long runs of failures."""
    if monitor.kind == "snapshot":
        # Snapshots may overlap, so they are not judged.
        return [], []
    levels = [_Level("poll", totals.table.keys, totals.samples())]
    if input_rows and monitor.kind == "events":
        checked, usable = input_rows.checked, input_rows.usable
        assert checked.trials is not None
        counts = checked.failures.astype(float), checked.trials.astype(float)
        levels.append(
            _Level(
                "row", input_rows.keys, Samples(input_rows.series[usable], *counts, input_rows.times[usable])
            )
        )
    found: dict[Key, Document] = {}
    levels = [
        each._replace(samples=outside_maintenance(monitor, each.keys, each.samples, each.unit == "poll"))
        for each in levels
    ]
    for level in levels:
        for key, each in _explained(monitor, level):
            if key not in found or _CAUSES.index(each["cause"]) >= _CAUSES.index(found[key]["cause"]):
                found[key] = {"labels": dict(zip(monitor.labels, key, strict=True)), **each}
    bursty = {key for key, each in found.items() if each["cause"] == BURSTS}
    return sorted(found.values(), key=lambda each: -each["variance_ratio"]), _run_notes(
        monitor, levels[-1], bursty
    )


def _explained(monitor: Monitor, level: _Level) -> Iterator[tuple[Key, Document]]:
    wide = {each.series for each in overdispersed(level.samples, len(level.keys), monitor.burst)}
    for series, own in level.samples.by_series():
        spikes = recurring_spikes(own, monitor, len(level.keys))
        if not spikes and series not in wide:
            continue
        terms = pearson_terms(own.failures, own.trials, own.failures.sum() / own.trials.sum())
        ratio = float(terms.sum() / (len(terms) - 1))
        each: Document = {"variance_ratio": ratio, "per": level.unit}
        few = _few_largest(terms)
        if spikes and (size := burst_size(own, spikes)):
            # Groups of b give at most b times the variance. So the ratio is a floor, if they alone caused it.
            is_floor = ratio <= _UNEVEN_SIZES * size or (
                not few.size and is_steady(own.failures / own.trials)
            )
            each |= {"cause": BURSTS, "suggested_burst": math.ceil(max(size, ratio * is_floor))}
        elif spikes:
            each |= {"cause": ROUGH_CHANGE}
        elif few.size:
            share, worst = float(terms[few].sum() / terms.sum()), format_time(own.time[few[0]])
            each |= {"cause": INCIDENT, "count": len(few), "share": share, "worst": worst}
        else:
            each |= {"cause": UNPROVEN}
        yield level.keys[series], each


def _few_largest(terms: Floats) -> Indexes:
    """The places of the few terms that make most of the sum, the largest first. Empty if it takes many."""
    order = np.argsort(-terms, kind="stable")
    count = int(np.searchsorted(terms[order].cumsum(), _MOST_OF_THE_VARIANCE * terms.sum())) + 1
    return order[: count if count <= max(_FEW, len(terms) / 100) and count <= len(terms) / 4 else 0]


def _run_notes(monitor: Monitor, level: _Level, bursty: set[Key]) -> list[str]:
    """With one trial a poll the variance is always binomial, and no poll can stand out. Runs still show."""
    notes = []
    for series, own in level.samples.by_series():
        key, rate = level.keys[series], own.failures.sum() / own.trials.sum()
        if key in bursty or rate == 1:
            continue
        edges = np.diff(np.concatenate([[0], own.failures == own.trials, [0]]))
        starts, ends = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0)
        total = np.concatenate([[0], own.trials.cumsum()])
        lengths = total[ends] - total[starts]
        places = len(own.time) * len(level.keys)
        unlikely = (ends - starts >= 3) & (
            lengths / monitor.burst * math.log(rate) < math.log(_BY_CHANCE / places)
        )
        if unlikely.any():
            at, others = int(np.argmax(lengths * unlikely)), int(unlikely.sum()) - 1
            name = format_labels(dict(zip(monitor.labels, key, strict=True))) or monitor.name
            more = f" It had {format_counted(others, 'more long run')}." if others else ""
            text = (
                f"{name}: {format_count(lengths[at])} trials in a row failed, from "
                f"{format_time(own.time[starts[at]])} to {format_time(own.time[ends[at] - 1])}.{more}"
            )
            notes.append((lengths[at], text))
    if not notes:
        return []
    longest = [text for _, text in sorted(notes, reverse=True)[:_SHOWN_RUNS]]
    rest = f"{len(notes) - _SHOWN_RUNS:,} more series had such runs. " * (len(notes) > _SHOWN_RUNS)
    return [
        *longest,
        f"{rest}Independent trials at a steady rate would not fail in such runs. An outage is a change of "
        "rate, which needs no `burst`: the limits then bound the rate that the window had, and say little "
        "of the next one.",
    ]
