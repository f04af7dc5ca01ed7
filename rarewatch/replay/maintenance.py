"""What a replay needs to apply maintenance, and to tell of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rarewatch.monitoring.maintenance.matching import matching
from rarewatch.monitoring.maintenance.schedule import Span, spans_between
from rarewatch.monitoring.maintenance.status import Occurrence, Outcome
from rarewatch.monitoring.readings import Key
from rarewatch.monitoring.snapshot import Snapshot
from rarewatch.monitoring.windows.series_counts import NO_COUNTS, SeriesCounts
from rarewatch.replay.totals import Samples
from rarewatch.settings import SOURCE_LABEL, Monitor


class WorkLog:
    """Gathers all the maintenance of a replay. A tracker lists only the recent part."""

    def __init__(self) -> None:
        self.left_out = NO_COUNTS
        self._occurrences: dict[Span, Occurrence] = {}
        self._last_listed: Sequence[Occurrence] = ()

    @property
    def occurrences(self) -> list[Occurrence]:
        return [self._occurrences[span] for span in sorted(self._occurrences)]

    def add_counts(self, counts: SeriesCounts) -> None:
        self.left_out += counts

    def observe(self, snapshot: Snapshot) -> None:
        if not snapshot.maintenance or snapshot.maintenance.occurrences is self._last_listed:
            return
        self._last_listed = snapshot.maintenance.occurrences
        for each in self._last_listed:
            # An old span's counts shrink while it is being sealed.
            if (
                each.outcome != Outcome.PLANNED
                and each.trials >= self._occurrences.get(each.span, each).trials
            ):
                self._occurrences[each.span] = each


def for_all_sources(monitors: Sequence[Monitor]) -> Monitor:
    """The first of these monitors of one name, with the entries of them all, for rows of any source."""
    shared = [entry for entry in monitors[0].maintenance if all(entry in m.maintenance for m in monitors)]
    own = [
        replace(entry, match=tuple(sorted((*entry.match, (SOURCE_LABEL, monitor.source)))))
        for monitor in monitors
        for entry in monitor.maintenance
        if entry not in shared
    ]
    return replace(monitors[0], maintenance=(*shared, *own))


def outside_maintenance(monitor: Monitor, keys: Sequence[Key], samples: Samples, are_polls: bool) -> Samples:
    """The samples that no work has touched. Its failures are no evidence of bursts."""
    if not monitor.maintenance or not samples.time.size:
        return samples
    # A poll covers the time since the poll before, and a row covers one moment.
    end = samples.time - monitor.delay if are_polls else np.nextafter(samples.time, np.inf)
    start, touched = end - monitor.every if are_polls else samples.time, np.zeros(len(end), dtype=bool)
    spans = spans_between(monitor.maintenance, start.min(), end.max())
    for match in {span.match for span in spans}:
        starts, ends = np.array([span[:2] for span in spans if span.match == match]).T
        reached = np.append(-np.inf, np.maximum.accumulate(ends))[np.searchsorted(starts, end)]
        touched |= (reached > start) & matching(match, monitor.labels, keys)[samples.series]
    return Samples._make(column[~touched] for column in samples)
