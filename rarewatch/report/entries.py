"""Turns closed periods into report entries: one for each period and series, as the JSON shows it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from fractions import Fraction
from itertools import groupby, pairwise
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from rarewatch.monitoring.limits import widened
from rarewatch.monitoring.maintenance.schedule import Span
from rarewatch.monitoring.readings import ANY_NUMBER
from rarewatch.monitoring.series.counts import as_counts
from rarewatch.monitoring.storage.archive import ClosedPeriod
from rarewatch.monitoring.windows.calendar import DOUBTFUL
from rarewatch.settings import monitor_labels
from rarewatch.stats.limits import interval
from rarewatch.stats.verdict import Verdict, verdicts

Entry = dict[str, Any]
_Series = tuple[tuple[str, str], ...]

_ROUNDING = 1e-3
"""Seconds that a sum of many differences of timestamps may be off by."""


@dataclass
class _LeftOut:
    """What maintenance left out of one series in one period."""

    failures: int = 0
    trials: int = 0
    seconds: float = 0.0
    purged_seconds: float = 0.0


@dataclass
class _Sum:
    """One series' counts, added up over the stored parts of a period."""

    labels: dict[str, str]
    failures: int = 0
    trials: int = 0
    doubtful: int = 0
    watched: float = 0.0
    threshold: float = math.nan
    left_out: _LeftOut = field(default_factory=_LeftOut)
    by_span: dict[Span, _LeftOut] = field(default_factory=dict)


def entries(periods: Iterable[ClosedPeriod]) -> Iterator[Entry]:
    """Yield the entries in order of monitor, window, time and labels."""
    for _, parts in groupby(sorted(periods, key=_identity), _identity):
        own = list(parts)
        if any(part.closes for part in own):
            yield from _entries_of(own)


def gaps(periods: Iterable[ClosedPeriod]) -> Iterator[Entry]:
    """Yield the stretches between two periods for which nothing is stored, as after a long outage."""
    for before, after in pairwise(sorted((part for part in periods if part.closes), key=_identity)):
        if (before.monitor, before.window) == (after.monitor, after.window) and before.end < after.start:
            start, end = (_local(moment, after.timezone).isoformat() for moment in (before.end, after.start))
            yield {**monitor_labels(after.monitor), "window": after.window, "start": start, "end": end}


def _identity(period: ClosedPeriod) -> tuple[str, str, float]:
    return period.monitor, period.window, period.start


def _entries_of(parts: Sequence[ClosedPeriod]) -> Iterator[Entry]:
    """Yield the entries of one period, which may be stored in several parts.

    If the settings changed between the parts, use those of the part that was watched longest.
    """
    period = max(parts, key=lambda part: (part.watched.max(initial=0), part.closes))
    sums, length = _add_up(parts), period.end - period.start
    settings = {name: getattr(period, name) for name in ("method", "confidence", "one_sided", "burst")}
    counts = as_counts([each.failures for each in sums]), as_counts([each.trials for each in sums])
    lowers, uppers = interval(*counts, **settings)
    doubtful = np.array([each.doubtful for each in sums], dtype=float)
    uppers = widened(lambda *worst: interval(*worst, **settings), *counts, doubtful, uppers)
    judged = verdicts(lowers, uppers, [each.threshold for each in sums]).tolist()
    heading = {
        "monitor": monitor_labels(period.monitor)["monitor"],
        "window": period.window,
        "period": _name(period),
        "start": _local(period.start, period.timezone).isoformat(),
        "end": _local(period.end, period.timezone).isoformat(),
        "timezone": period.timezone,
    }
    for each, lower, upper, verdict in zip(sums, lowers.tolist(), uppers.tolist(), judged, strict=True):
        partial = each.watched < length - _ROUNDING
        watched = each.watched if partial else length
        yield {
            **heading,
            "labels": each.labels,
            "failures": each.failures,
            "trials": each.trials,
            "observed": each.failures / each.trials if each.trials else None,
            "lower": lower,
            "upper": upper,
            "threshold": None if math.isnan(each.threshold) else each.threshold,
            "verdict": Verdict(verdict).word,
            "partial": partial,
            "watched_seconds": watched,
            "watched_share": watched / length,
            **_budget(each, lower, upper),
            **settings,
            "excluded_failures": each.left_out.failures,
            "excluded_trials": each.left_out.trials,
            "excluded_seconds": round(each.left_out.seconds, 3),
            "doubtful_failures": each.doubtful,
            "maintenance": [
                {
                    "reason": span.reason,
                    "start": _local(span.start, period.timezone).isoformat(),
                    "end": _local(span.end, period.timezone).isoformat(),
                    "failures": own.failures,
                    "trials": own.trials,
                    "purged": own.purged_seconds > _ROUNDING,
                }
                for span, own in sorted(each.by_span.items())
            ],
        }


def _add_up(parts: Sequence[ClosedPeriod]) -> list[_Sum]:
    sums: dict[_Series, _Sum] = {}
    for part in parts:
        columns = (column.tolist() for column in (part.failures, part.trials, part.watched, part.threshold))
        for key, failures, trials, watched, threshold in zip(part.keys, *columns, strict=True):
            labels = dict(zip(part.labels, key, strict=True))
            total = sums.setdefault(_series(labels), _Sum(labels))
            if part.exclusions:
                continue
            if part.sign == DOUBTFUL:
                total.doubtful += failures - trials
            total.failures += part.sign * failures
            total.trials += part.sign * trials
            total.watched += watched
            if math.isnan(total.threshold) or threshold < total.threshold:
                total.threshold = threshold
    _add_exclusions([part for part in parts if part.exclusions], sums)
    silent = sum(part.silent for part in parts)
    for total in sums.values():
        total.watched = max(total.watched - silent - total.left_out.seconds, 0.0)
        total.failures = max(total.failures, 0)
        total.doubtful = min(max(total.doubtful, 0), ANY_NUMBER)
        total.trials = max(total.trials, total.failures)
    return sorted(sums.values(), key=lambda each: tuple(each.labels.values()))


def _add_exclusions(parts: Sequence[ClosedPeriod], sums: dict[_Series, _Sum]) -> None:
    """An entry that was edited or removed has left parts that cancel each other."""
    for part in parts:
        spans, counts = list(map(Span.load, part.exclusions)), dict[_Series, tuple[int, int]]()
        for key, failures, trials in zip(
            part.keys, part.failures.tolist(), part.trials.tolist(), strict=True
        ):
            counts[_series(dict(zip(part.labels, key, strict=True)))] = failures, trials
        for series, total in sums.items():
            own = [total.by_span.setdefault(span, _LeftOut()) for span in spans if span.covers(total.labels)]
            failures, trials = counts.get(series, (0, 0))
            for left_out in (total.left_out, *own) if own else ():
                left_out.failures += part.sign * failures
                left_out.trials += part.sign * trials
                left_out.seconds += part.sign * part.excluded_seconds
                left_out.purged_seconds += part.sign * part.excluded_seconds * part.purged
    for total in sums.values():
        total.by_span = {
            span: own for span, own in total.by_span.items() if own.trials > 0 or own.seconds > _ROUNDING
        }


def _series(labels: dict[str, str]) -> _Series:
    return tuple(sorted(labels.items()))


def _budget(counts: _Sum, lower: float, upper: float) -> Entry:
    """Return the shares of the allowed failures that were used. Without trials there is no budget."""
    names = ("budget_used", "budget_used_lower", "budget_used_upper")
    if not counts.trials or math.isnan(counts.threshold):
        return dict.fromkeys(names)
    rates = Fraction(counts.failures, counts.trials), Fraction(repr(lower)), Fraction(repr(upper))
    threshold = Fraction(repr(counts.threshold))
    return {
        name: float(min(rate / threshold, Fraction(10**300))) for name, rate in zip(names, rates, strict=True)
    }


def _name(period: ClosedPeriod) -> str:
    """Name a period by its middle: one that was open when `timezone` changed starts at an odd hour."""
    middle = _local((period.start + period.end) / 2, period.timezone)
    return middle.strftime({"month": "%Y-%m", "week": "%G-W%V"}.get(period.window, "%Y-%m-%d"))


def _local(moment: float, timezone: str) -> datetime:
    return datetime.fromtimestamp(moment, ZoneInfo(timezone))
