"""The raw samples that a metrics server holds for one slice of time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rarewatch.monitoring.series.counts import Counts, Floats


class SampledCounter(NamedTuple):
    """One of the server's series. It counts one thing, and many of them add up to a series of the monitor."""

    name: str
    """The same in every slice."""
    series: int
    """The place of the monitor's series in `Readings.keys`."""
    role: str
    """One of `ROLES`."""
    target: str
    """The process that it was scraped from. The counters of one target restart together."""
    times: Floats
    """Unix seconds, rising. It is empty if the counter was there but its samples are unusable."""
    totals: Counts
    weight: int = 1
    """What each of its counts stands for."""
    rejected: tuple[Floats, Floats] | None = None
    """If its samples are unusable, the times and totals of those that may be real."""


@dataclass(frozen=True)
class Samples:
    """Every counter that has samples in the slice, and the scrapes of those targets that have an `up`."""

    span: tuple[int, int]
    """The start of the slice and its end, which is not in it."""
    counters: Sequence[SampledCounter]
    scrapes: Mapping[str, Floats]
    """By target, the times of the good ones."""
    failed_at: Mapping[str, float]
    """By target, the time of its last scrape, if that failed."""
    roles: tuple[str, ...]
    """The two that the monitor reads."""
    is_pooled: bool = False
    """The two come from different targets, so they can be paired only for a whole series."""
