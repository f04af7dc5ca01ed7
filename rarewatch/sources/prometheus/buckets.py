"""Matches a histogram's count with its bucket. A bucket that does not exist must never read as zero."""

from collections.abc import Mapping

import numpy as np

from rarewatch.monitoring.series.counts import Floats, Mask
from rarewatch.sources.errors import SourceError
from rarewatch.sources.prometheus.matrix import RawSeries
from rarewatch.sources.prometheus.selectors import Selector, bucket_edge, series_text

Histogram = frozenset[tuple[str, str]]
"""The labels that all the series of one histogram share."""


def match_buckets(
    selectors: Mapping[str, Selector], found: Mapping[str, list[RawSeries]]
) -> tuple[Mapping[str, list[RawSeries]], list[tuple[dict[str, str], str]]]:
    """Leave out the trials that have no bucket beside them. Also return those series, each with a message."""
    for role in selectors:
        _refuse_several_edges(role, found[role])
    bucket = selectors.get("successes")
    if not (bucket and bucket.on("le") and "trials" in selectors):
        return found, []
    family = bucket.name.removesuffix("_bucket")
    is_own_count = selectors["trials"].name in (f"{family}_count", f"{family}_bucket")
    # Trials from another metric have other labels. Then the target must at least have the bucket.
    group_of = _histogram_of if is_own_count else _address_of
    times = {group_of(each.labels): each.times for each in found["successes"]}
    kept, lacking = [], []
    for count in found["trials"]:
        # The selector may leave out a bucket on purpose, as in code!~"5..".
        if all(matcher.accepts(count.labels) for matcher in bucket.without("__name__", "le")):
            has_bucket = _near(count.times, times.get(group_of(count.labels)), is_own_count)
            if not has_bucket.all():
                edge = ",".join(map(str, bucket.on("le")))
                message = (
                    f"{series_text(count.labels)} has no bucket with {edge}; choose an edge that the "
                    "histogram has. `rarewatch check` lists them"
                )
                lacking.append((count.labels, message))
                count = count._replace(times=count.times[has_bucket], values=count.values[has_bucket])
        if count.times.size:
            kept.append(count)
    return {**found, "trials": kept}, lacking


def _histogram_of(labels: Mapping[str, str]) -> Histogram:
    return frozenset(item for item in labels.items() if item[0] not in ("__name__", "le"))


def _address_of(labels: Mapping[str, str]) -> Histogram:
    return frozenset(item for item in labels.items() if item[0] in ("job", "instance"))


def _near(times: Floats, others: Floats | None, must_be_near: bool) -> Mask:
    """Which of `times` have one of `others` within a scrape. Merged replicas do not share their times."""
    if others is None or times.size == 1 or not must_be_near or np.array_equal(times, others):
        return np.full(times.size, others is not None)
    padded = np.concatenate([[-np.inf], others, [np.inf]])
    after = np.searchsorted(padded, times)
    distance = np.minimum(padded[after] - times, times - padded[after - 1])
    return np.asarray(distance < 0.9 * np.median(np.diff(times)))


def _refuse_several_edges(role: str, series: list[RawSeries]) -> None:
    edges: dict[tuple[str, Histogram], str] = {}
    for labels, _, _ in series:
        if "le" in labels:
            edge = bucket_edge(labels["le"])
            if (other := edges.setdefault((labels.get("__name__", ""), _histogram_of(labels)), edge)) != edge:
                raise SourceError(
                    f"`{role}` matches the buckets {other} and {edge} of one histogram, and the larger "
                    f'holds the smaller; choose one, as in le="{edge}"'
                )
