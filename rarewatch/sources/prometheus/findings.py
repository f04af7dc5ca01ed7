"""What `rarewatch check` can tell from the samples of a monitor's selectors."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

import numpy as np

from rarewatch.display import format_duration
from rarewatch.monitoring.readings import Readings, RejectReason
from rarewatch.settings import Monitor
from rarewatch.sources.base import Finding
from rarewatch.sources.errors import SourceError
from rarewatch.sources.prometheus.matrix import RawSeries
from rarewatch.sources.prometheus.selectors import Matcher, Selector, bucket_edge, selector_text, series_text
from rarewatch.sources.prometheus.source_type import Selection

LookUp = Callable[[str], list[RawSeries]]
"""Returns the latest samples of a selector."""


def sample_findings(
    monitor: Monitor, found: Mapping[str, list[RawSeries]], readings: Readings, look_up: LookUp
) -> Iterator[Finding]:
    selection = Selection.of(monitor)
    lacks_bucket = any(each.reason == RejectReason.NULL for each in readings.rejected)
    for role, selector in selection.selectors.items():
        if selector.on("le") and role == "successes" and lacks_bucket:
            # The rejections name the missing bucket already, so nothing is lost if the look-up fails.
            with suppress(SourceError):
                yield _no_such_bucket(selector, look_up)
        elif not found[role]:
            yield _no_series(role, selector, look_up)
        for label in selection.labels:
            if found[role] and not any(label in each.labels for each in found[role]):
                names = sorted({name for each in found[role] for name in each.labels} - {"__name__"})
                yield Finding(
                    "no_such_label",
                    f"No series of `{role}` has the label {label}, so they all count under an empty value. "
                    f"Choose `labels` that both selectors have. These have: {', '.join(names[:30])}.",
                )
        if falling := next(filter(_often_falls, found[role]), None):
            yield Finding(
                "not_a_counter",
                f"{series_text(falling.labels)} falls often, so it is no running total, or several processes "
                "answer at one address. Name a counter, and scrape each process on its own.",
            )
    yield from _slow_scrapes(monitor, [each for series in found.values() for each in series])


def _no_such_bucket(selector: Selector, look_up: LookUp) -> Finding:
    edges = {
        bucket_edge(each.labels.get("le", "")) for each in look_up(selector_text(selector.without("le")))
    }
    in_order = sorted(edges - {""}, key=_edge_value)
    known = f"Its buckets are {', '.join(in_order[:60])}." if in_order else "It has no buckets at all."
    return Finding(
        "no_such_bucket", f"Not every series of {selector.name} has the bucket of `successes`. {known}"
    )


def _edge_value(edge: str) -> float:
    with suppress(ValueError):
        return float(edge)
    return np.inf


def _no_series(role: str, selector: Selector, look_up: LookUp) -> Finding:
    message = f"`{role}` matches no series"
    if role == "failures":
        message += ", so no failure is counted. That is right only if there has been none"
    hints: list[str] = []
    with suppress(SourceError):
        hints += _hints(selector, look_up) if selector.name else ()
    return Finding("no_series", " ".join([f"{message}.", *hints]))


def _hints(selector: Selector, look_up: LookUp) -> Iterator[str]:
    """Say what the server has of this metric."""
    others = look_up(selector_text((Matcher("__name__", "=", selector.name), *selector.on("job"))))
    if not others:
        where = " with this `job`" if selector.on("job") else ""
        yield f"The server has no recent {selector.name}{where}; check the spelling."
        return
    for label in dict.fromkeys(each.label for each in selector.without("__name__", "job")):
        if values := sorted({each.labels[label] for each in others if label in each.labels}):
            yield f"The values of {label} are {', '.join(values[:10])}{' ...' if values[10:] else ''}."
        else:
            yield f"No series of {selector.name} has the label {label}."


def _often_falls(series: RawSeries) -> bool:
    steps = np.diff(series.values)
    return int((steps < 0).sum()) >= max(5, int((steps > 0).sum()) // 3)


def _slow_scrapes(monitor: Monitor, series: list[RawSeries]) -> Iterator[Finding]:
    gaps = [np.median(np.diff(each.times)) for each in series[:1000] if each.times.size > 1]
    if gaps and (gap := round(float(np.median(gaps)))) + monitor.every > monitor.stale_after:
        yield Finding(
            "slow_scrapes",
            f"Samples come every {format_duration(gap)}, so the limits would be withdrawn between them. "
            f"Set `every: {format_duration(gap)}`, or a longer `stale_after`.",
        )
