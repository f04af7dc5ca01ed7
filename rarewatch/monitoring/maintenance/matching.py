"""Finds the series that a span covers."""

from collections.abc import Iterable, Sequence

import numpy as np

from rarewatch.monitoring.maintenance.schedule import Span
from rarewatch.monitoring.readings import Key
from rarewatch.monitoring.series.counts import Floats, Mask, sum_by
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.windows.increases import AnyIncreases
from rarewatch.monitoring.windows.series_counts import SeriesCounts
from rarewatch.settings import Match


def matching(match: Match, labels: Sequence[str], keys: Sequence[Key]) -> Mask:
    """The keys that have all the labels of `match`."""
    found = np.ones(len(keys), dtype=bool)
    for name, value in match:
        at = labels.index(name)
        found &= np.fromiter((key[at] == value for key in keys), bool, len(keys))
    return found


def summed_by_series(increases: AnyIncreases, table: SeriesTable, chosen: Mask | None = None) -> SeriesCounts:
    """The sums of the chosen increases, in the order of the table's rows."""
    own = slice(None) if chosen is None else chosen
    rows, places = np.unique(increases.rows[own], return_inverse=True)
    failures, trials = (
        sum_by(places, counts[own], len(rows)) for counts in (increases.failures, increases.trials)
    )
    return SeriesCounts(table.keys_at(rows), failures, trials)


class Matcher:
    """Matches the rows of a table, and remembers the answers until its series change."""

    def __init__(self, table: SeriesTable) -> None:
        self._table = table
        self._keys = table.keys
        self._masks: dict[Match, Mask] = {}

    def rows(self, matches: Iterable[Match]) -> Mask:
        """The rows that fit any of these."""
        table = self._table
        if self._keys is not table.keys:
            self._keys, self._masks = table.keys, {}
        found = np.zeros(table.size, dtype=bool)
        for match in set(matches):
            if match not in self._masks:
                self._masks[match] = matching(match, table.labels, table.keys)
            found |= self._masks[match]
        return found

    def inside(self, increases: AnyIncreases, spans: Sequence[Span]) -> Mask:
        """The increases that lie wholly in these sorted spans. Any other may hold real failures."""
        reached: Floats = increases.start
        for span in spans:
            goes_on = self.rows([span.match])[increases.rows] & (span.start <= reached)
            reached = np.where(goes_on, np.maximum(reached, span.end), reached)
        return np.asarray((reached >= increases.end) & (reached > increases.start))

    def touching(self, increases: AnyIncreases, spans: Sequence[Span]) -> Mask:
        """The increases that lie in any of these spans, wholly or in part."""
        found = np.zeros(len(increases.rows), dtype=bool)
        for span in spans:
            overlaps = (increases.start < span.end) & (span.start < increases.end)
            found |= self.rows([span.match])[increases.rows] & overlaps
        return found
