"""The findings of `rarewatch check` that are the same for every type of source."""

import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import TYPE_CHECKING

from rarewatch.display import format_duration, format_labels
from rarewatch.settings import Monitor
from rarewatch.sources.base import Finding, Source, Span
from rarewatch.sources.errors import SourceError

if TYPE_CHECKING:
    from rarewatch.monitoring.readings import Readings

_SLICES = 12
_FEWEST_FALLS = 3
_LONG_HISTORY = 86400


def alert_findings(monitor: Monitor) -> Iterator[Finding]:
    """A monitor with `alerts: []` is meant to be quiet, and gets no advice."""
    if monitor.rules and not any(rule.when == "missing" for rule in monitor.rules):
        yield Finding(
            "no_missing_alert",
            "No alert fires when some series lose their data while polls stay good. "
            "Add `- when: missing` to `alerts`.",
        )


def reading_findings(monitor: Monitor, readings: "Readings") -> Iterator[Finding]:
    """Look at the counters that have several readings in one result."""
    import numpy as np

    if (counter := readings.counter) is None or readings.time is None:
        return
    follows, size = np.diff(counter) == 0, len(readings.keys)
    # A counter that wraps falls often, but its failures hardly do.
    columns = (
        (readings.failures,) if monitor.wrap else (readings.failures, readings.trials, readings.successes)
    )
    fell = np.any([np.diff(column) < 0 for column in columns if column is not None], axis=0) & follows
    falls, steps = (np.bincount(counter[1:][chosen], minlength=size) for chosen in (fell, follows))
    if (mixed := np.flatnonzero((falls >= _FEWEST_FALLS) & (5 * falls >= steps))).size:
        first = int(mixed[0])
        labels = dict(zip((*monitor.labels, *monitor.sum_over), readings.keys[first], strict=True))
        name = format_labels(labels) or "the counter"
        yield Finding(
            "mixed_counters",
            f"{falls[first]:,} of the {steps[first] + 1:,} readings of {name} are lower than the one before, "
            "so they are not one running total, and the counts would be wrong. If they come from several "
            "counters, add the column that tells them apart to `labels` or `sum_over`. If each row counts "
            "its own stretch of time, use `kind: events`.",
        )
    span = np.bincount(counter[1:][follows], np.diff(readings.time)[follows]).max()
    if not monitor.has_history and span > _LONG_HISTORY:
        yield Finding(
            "whole_history",
            f"Every poll reads {format_duration(round(span / 3600) * 3600)} of readings again. Add "
            "`WHERE time >= :start AND time < :end`, so that it reads only what is new.",
        )


def case_findings(monitor: Monitor, source: Source, span: Span | None, readings: "Readings") -> list[Finding]:
    """Find labels that differ only in letter case.

    A database that ignores case returns one spelling for each slice, so the span is read again in parts. That
    stops when it has taken as long as one query may.
    """
    from rarewatch.monitoring.series.case_variants import case_warnings

    keys, names = dict.fromkeys(readings.keys), (*monitor.labels, *monitor.sum_over)
    if (
        span
        and not monitor.has_history
        and any(label.lower() != label.upper() for key in keys for label in key)
    ):
        stop_at = time.monotonic() + source.settings.timeout
        edges = {span[0] + (span[1] - span[0]) * part // _SLICES for part in range(_SLICES + 1)}
        with suppress(SourceError):
            for part in pairwise(sorted(edges)):
                keys.update(dict.fromkeys(source.read(monitor, part).keys))
                if time.monotonic() > stop_at:
                    break
    return [Finding("label_case", warning) for warning in case_warnings(names, list(keys))]
