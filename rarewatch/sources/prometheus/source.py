"""The `Source` for Prometheus, and for servers that speak its query API."""

import math
import time
from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import chain

from rarewatch.monitoring.readings import Key, Readings
from rarewatch.settings import Monitor
from rarewatch.sources.base import Finding, Span
from rarewatch.sources.errors import SourceError
from rarewatch.sources.prometheus.api import QueryApi
from rarewatch.sources.prometheus.findings import sample_findings
from rarewatch.sources.prometheus.matrix import RawSeries
from rarewatch.sources.prometheus.selectors import Matcher, any_of, selector_text
from rarewatch.sources.prometheus.source_type import PrometheusSettings, Selection
from rarewatch.sources.prometheus.to_samples import to_readings

_JOB_REMEMBERED_FOR = 86400


class PrometheusSource:
    """Reads a slice in three requests: one for each selector, and one for the `up` of their targets."""

    def __init__(self, settings: PrometheusSettings) -> None:
        self.settings = settings
        self._api = QueryApi(settings)
        self._jobs: dict[str, dict[str, int]] = {}
        """For each query, the jobs that its series have lately come from, and when."""

    def read(
        self, monitor: Monitor, span: Span | None = None, keep: Container[Key] | None = None
    ) -> Readings:
        return self._read(monitor, span)[0]

    def examine(self, monitor: Monitor, span: Span | None, now: float) -> tuple[Readings, Iterable[Finding]]:
        readings, found = self._read(monitor, span)

        def look_up(selector: str) -> list[RawSeries]:
            """The last two minutes usually suffice, and cost little however many series there are."""
            assert span
            until, recent = time.monotonic() + self.settings.timeout, (span[1] - 120, span[1])
            latest = self._api.raw_samples(selector, recent, until)
            return latest or self._api.raw_samples(selector, span, until)

        return readings, sample_findings(monitor, found, readings, look_up)

    def complete_until(self, monitor: Monitor) -> float:
        return math.inf

    def fetch(
        self, query: str, span: Span | None = None, max_rows: int | None = None
    ) -> tuple[list[str], list[Sequence[object]]]:
        raise SourceError(
            f"source {self.settings.name} is Prometheus, which runs no SQL; give --since alone, "
            "and the monitor's own selectors are read"
        )

    def close(self) -> None:
        self._api.close()

    def _read(self, monitor: Monitor, span: Span | None) -> tuple[Readings, dict[str, list[RawSeries]]]:
        if span is None:
            raise SourceError("Prometheus is read in slices of time, but no period was given")
        selection, until = Selection.of(monitor), time.monotonic() + self.settings.timeout
        if span[0] >= span[1]:
            return to_readings(monitor, span, {role: [] for role in selection.selectors}, []), {}
        # The failures come last. If a scrape arrives between the requests, they are then not the ones missed.
        found = {
            role: self._api.raw_samples(selector.for_server(), span, until)
            for role, selector in reversed(selection.selectors.items())
        }
        up_selector = self._up_selector(monitor, selection, found, span[1])
        up = self._api.raw_samples(up_selector, span, until) if up_selector else []
        return to_readings(monitor, span, found, up), found

    def _up_selector(
        self, monitor: Monitor, selection: Selection, found: Mapping[str, list[RawSeries]], end: int
    ) -> str | None:
        """Select the targets that may have the monitor's series, also those that have none just now."""
        selectors = selection.selectors.values()
        first, second = (set(selector.on("job", "instance")) for selector in selectors)
        matchers = sorted(first & second)
        if not any(each.label == "job" and "!" not in each.operator for each in matchers):
            named = (selector.value_of("job") for selector in selectors)
            seen = (each.labels.get("job") for each in chain(*found.values()))
            known = self._jobs.get(monitor.query, {})
            jobs = {job: at for job, at in known.items() if at > end - _JOB_REMEMBERED_FOR}
            jobs |= {job: end for job in chain(named, seen) if job}
            self._jobs[monitor.query] = jobs
            if not jobs:
                return None
            matchers.append(any_of("job", sorted(jobs)))
        return selector_text((Matcher("__name__", "=", "up"), *matchers))
