"""Turns closed periods into report entries: one for each period and series, as the JSON shows it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from itertools import groupby, pairwise
from typing import Any
from zoneinfo import ZoneInfo

from rarewatch.monitor_id import monitor_labels
from rarewatch.monitoring.series.counts import as_counts
from rarewatch.monitoring.storage.archive import ClosedPeriod
from rarewatch.stats.limits import interval
from rarewatch.stats.verdict import Verdict, verdicts

Entry = dict[str, Any]

_ROUNDING = 1e-3
"""Seconds that a sum of many differences of timestamps may be off by."""


@dataclass
class _Sum:
    """One series' counts, added up over the stored parts of a period."""

    labels: dict[str, str]
    failures: int = 0
    trials: int = 0
    watched: float = 0.0
    threshold: float = math.nan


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
    period = max(parts, key=lambda part: part.watched.max(initial=0))
    sums, length = _add_up(parts), period.end - period.start
    settings = {name: getattr(period, name) for name in ("method", "confidence", "one_sided", "burst")}
    counts = as_counts([each.failures for each in sums]), as_counts([each.trials for each in sums])
    lowers, uppers = interval(*counts, **settings)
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
        }


def _add_up(parts: Sequence[ClosedPeriod]) -> list[_Sum]:
    sums: dict[tuple[tuple[str, str], ...], _Sum] = {}
    for part in parts:
        columns = (column.tolist() for column in (part.failures, part.trials, part.watched, part.threshold))
        for key, failures, trials, watched, threshold in zip(part.keys, *columns, strict=True):
            labels = dict(zip(part.labels, key, strict=True))
            total = sums.setdefault(tuple(sorted(labels.items())), _Sum(labels))
            total.failures += failures
            total.trials += trials
            total.watched += watched
            if math.isnan(total.threshold) or threshold < total.threshold:
                total.threshold = threshold
    silent = sum(part.silent for part in parts)
    for total in sums.values():
        total.watched, total.trials = max(total.watched - silent, 0.0), max(total.trials, total.failures)
    return sorted(sums.values(), key=lambda each: tuple(each.labels.values()))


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
