"""Remembers the failures that rejected rows may have held, so that upper limits can allow for them.

Rows are often rejected because they have failures, while the clean ones stay. These doubtful failures are
kept apart from the windows' counts, so no lower limit uses them. Until a row is rejected, there is no work.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rarewatch.monitoring.maintenance.matching import Matcher
from rarewatch.monitoring.maintenance.schedule import edges_between, exclusions_between
from rarewatch.monitoring.readings import Key, Rejection, Uncounted
from rarewatch.monitoring.series.counts import Counts, Floats, Indexes, Mask, as_counts, count, sum_by
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.storage.archive import Archive
from rarewatch.monitoring.windows.calendar import CalendarCounts
from rarewatch.monitoring.windows.doubtful_rows import NO_DOUBTS, DoubtfulRows
from rarewatch.monitoring.windows.series_counts import SeriesCounts
from rarewatch.settings import Monitor

_RECORD = "doubtful_rows"
_FEW = 1000
"""Up to this many entries are never joined."""
_MOST = 100_000
"""Beyond this many, the series with the most entries keep only one between any two edges."""


class _Located(NamedTuple):
    """Entries in the shape of increases, for matching them with maintenance."""

    rows: Indexes
    failures: Counts
    trials: Counts
    start: Floats
    end: Floats


def doubtful_failures(rejected: Sequence[Rejection], table: SeriesTable) -> Counter[Key]:
    """The most failures that each series of the table may have had in these rows."""
    found = Counter[Key]()
    for each in rejected:
        if each.most_failures and each.key is not None and each.key in table:
            found[each.key] += each.most_failures
    return found


class Doubts:
    """One monitor's doubtful rows. It tells the reports of closed periods when theirs change."""

    def __init__(
        self, monitor: Monitor, table: SeriesTable, archive: Archive, calendars: Sequence[CalendarCounts]
    ) -> None:
        self._monitor = monitor
        self._table = table
        self._archive = archive
        self._calendars = calendars
        self._matcher = Matcher(table)
        saved = archive.get(_RECORD)
        self.entries = DoubtfulRows(**saved) if saved else NO_DOUBTS
        self._with_waiting = NO_DOUBTS
        self._join_above = _FEW
        for calendar in calendars:
            calendar.doubtful_between = self._between
        if self.entries:
            self._follow_maintenance()

    def after(self, edge: float) -> Floats | None:
        """Each series' doubtful failures in a window that begins at `edge`. None if there are none."""
        if not self.entries or not (own := self.entries.counting(edge)):
            return None
        return own.by_series(self._table["id"])

    def add(self, failures: Counter[Key], start: float, end: float) -> None:
        """Note the doubtful failures of a slice."""
        self.add_each([Uncounted(key, most, start, end) for key, most in failures.items()])

    def add_each(self, doubts: Sequence[Uncounted]) -> None:
        if new := self._as_entries(doubts):
            self._amend_reports(new, cleared=False)
            self._store(self.entries + new)

    def add_to_closed_periods(self, waiting: Sequence[Uncounted]) -> None:
        """Like `note_waiting`, for rejected readings that came after their period had closed."""
        self._amend_reports(self._as_entries(waiting), cleared=False)

    def note_waiting(self, waiting: Sequence[Uncounted]) -> None:
        """A counter's next good reading may count these failures, but not in a period that closes first.

        So such a period's report allows for them. Call this before the period's last readings are counted.
        """
        self._with_waiting = self.entries + self._as_entries(waiting) if waiting else NO_DOUBTS

    def recounted(self, failures: Counter[Key], gained: Indexes, start: float, end: float) -> None:
        """This time was read again, and may lack `failures`. The series in `gained` got late rows.

        Only those can have been mended. The others keep their doubts, since tables get purged.
        """
        if self.entries:
            inside = (self.entries.start >= start) & (self.entries.end <= end)
            mended = inside & np.isin(self._rows(self.entries), gained)
            failures = failures - self._by_key(self.entries.only(inside & ~mended))
            self._amend_reports(self.entries.only(mended), cleared=True)
            self._remove(mended)
        self.add(failures, start, end)

    def read_anew(self, start: float) -> None:
        """The time from `start` on will be read as if for the first time, so its rows are judged again."""
        again = self.entries.start >= start
        self._amend_reports(self.entries.only(again), cleared=True)
        self._remove(again)

    def replace(self, series: Indexes, failures: Counter[Key], now: float) -> None:
        """A snapshot has brought these series anew."""
        if self.entries:
            self._remove(np.isin(self._rows(self.entries), series))
        self.add(failures, now, now)

    def forget(self, forgotten: Mask) -> None:
        """These series are about to leave the table. The reports of the open periods keep their doubts."""
        if self.entries:
            leaving = forgotten[self._rows(self.entries)]
            for calendar in self._calendars:
                if period := calendar.period:
                    own = self.entries.only(leaving).counting(*period)
                    calendar.report_doubtful(period[1], self._sums(own))
            self._remove(leaving)

    def join_old(self, now: float, edges: Sequence[float]) -> None:
        """Keep the entries few. `edges` are where the windows begin."""
        entries = self.entries
        if len(entries) > self._join_above:
            work = edges_between(self._monitor.maintenance, float(entries.start.min()), now)
            edges = sorted([*edges, *work])
            # A recount must still find the entries of its own block.
            is_old = entries.end < now - self._monitor.recount - self._monitor.stale_after
            entries = entries.only(is_old).joined(edges, now) + entries.only(~is_old)
            if len(entries) > _MOST:
                _, series, sizes = np.unique(entries.id, return_inverse=True, return_counts=True)
                is_crowded = sizes[series] >= _MOST / len(sizes)
                entries = entries.only(is_crowded).joined(edges) + entries.only(~is_crowded)
            self._store(entries)
            self._join_above = max(_FEW, len(self.entries) * 5 // 4)

    def shift_times(self, step: float) -> None:
        if self.entries:
            self._store(replace(self.entries, start=self.entries.start + step, end=self.entries.end + step))

    def _follow_maintenance(self) -> None:
        """The entries of `maintenance` may have been edited."""
        was, now = self.entries.excluded, self._in_maintenance(self.entries)
        if count(was != now):
            entries = replace(self.entries, excluded=now)
            self._amend_reports(self.entries.only(now & ~was), cleared=True)
            self._amend_reports(entries.only(was & ~now), cleared=False)
            self._store(entries)

    def _as_entries(self, doubts: Sequence[Uncounted]) -> DoubtfulRows:
        if not (doubts := [each for each in doubts if each.key in self._table]):
            return NO_DOUBTS
        keys, failures, *times = zip(*doubts, strict=True)
        ids, (start, end) = self._table["id"][self._table.find(list(keys))], np.array(times, dtype=float)
        new = DoubtfulRows(ids, start, end, as_counts(failures), np.zeros(len(ids), dtype=bool))
        return replace(new, excluded=self._in_maintenance(new))

    def _in_maintenance(self, own: DoubtfulRows) -> Mask:
        spans = exclusions_between(self._monitor.maintenance, float(own.start.min()), float(own.end.max()))
        located = _Located(self._rows(own), own.failures, own.failures, own.start, own.end)
        return self._matcher.inside(located, spans) & (own.start < own.end)

    def _amend_reports(self, changed: DoubtfulRows, cleared: bool) -> None:
        for calendar in self._calendars:
            closed = changed.only(changed.end <= calendar.period[0]) if calendar.period else NO_DOUBTS
            for start, end in {calendar.period_ending(end) for end in np.unique(closed.end).tolist()}:
                own = closed.counting(start, end)
                # An entry that was joined across periods cannot be split again, so their reports keep it.
                own = own.only((own.start >= start) & (own.end <= end)) if cleared else own
                calendar.report_doubtful(end, self._sums(own), cleared)

    def _between(self, start: float, end: float) -> SeriesCounts:
        # Failures that were waiting may have become an entry since, so the two must not be added.
        now, before = (self._by_key(own.counting(start, end)) for own in (self.entries, self._with_waiting))
        most = now | before
        failures = as_counts(list(most.values()))
        return SeriesCounts(list(most), failures, failures)

    def _by_key(self, own: DoubtfulRows) -> Counter[Key]:
        sums = self._sums(own)
        return Counter(dict(zip(sums.keys, sums.failures.tolist(), strict=True)))

    def _sums(self, own: DoubtfulRows) -> SeriesCounts:
        rows, places = np.unique(self._rows(own), return_inverse=True)
        failures = sum_by(places, own.failures, len(rows))
        return SeriesCounts(self._table.keys_at(rows), failures, failures)

    def _rows(self, own: DoubtfulRows) -> Indexes:
        return np.searchsorted(self._table["id"], own.id)

    def _remove(self, chosen: Mask) -> None:
        if count(chosen):
            self._store(self.entries.only(~chosen))

    def _store(self, entries: DoubtfulRows) -> None:
        self.entries = replace(entries, failures=as_counts(entries.failures))
        if entries:
            self._archive.put(_RECORD, dict(vars(self.entries)))
        else:
            self._archive.delete(_RECORD)
