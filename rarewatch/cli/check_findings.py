"""The findings of `rarewatch check` that are the same for every type of source."""

import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import TYPE_CHECKING

from rarewatch.settings import Monitor
from rarewatch.sources.base import Finding, Source, Span
from rarewatch.sources.errors import SourceError

if TYPE_CHECKING:
    from rarewatch.monitoring.readings import Readings

_SLICES = 12


def alert_findings(monitor: Monitor) -> Iterator[Finding]:
    """A monitor with `alerts: []` is meant to be quiet, and gets no advice."""
    if monitor.rules and not any(rule.when == "missing" for rule in monitor.rules):
        yield Finding(
            "no_missing_alert",
            "No alert fires when some series lose their data while polls stay good. "
            "Add `- when: missing` to `alerts`.",
        )


def case_findings(monitor: Monitor, source: Source, span: Span | None, readings: "Readings") -> list[Finding]:
    """Find labels that differ only in letter case.

    A database that ignores case returns one spelling for each slice, so the span is read again in parts. That
    stops when it has taken as long as one query may.
    """
    from rarewatch.monitoring.series.case_variants import case_warnings

    keys = dict.fromkeys(readings.keys)
    if span and any(label.lower() != label.upper() for key in keys for label in key):
        stop_at = time.monotonic() + source.settings.timeout
        edges = {span[0] + (span[1] - span[0]) * part // _SLICES for part in range(_SLICES + 1)}
        with suppress(SourceError):
            for part in pairwise(sorted(edges)):
                keys.update(dict.fromkeys(source.read(monitor, part).keys))
                if time.monotonic() > stop_at:
                    break
    return [Finding("label_case", warning) for warning in case_warnings(monitor.labels, list(keys))]
