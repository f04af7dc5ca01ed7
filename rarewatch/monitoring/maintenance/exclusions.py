"""Moves counts between the windows and the ledger. Whatever was read is in exactly one of the two."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import groupby, product
from operator import add

import numpy as np

from rarewatch.monitoring.deadlines import ROUNDING
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.maintenance.audit import Audit
from rarewatch.monitoring.maintenance.ledger import Ledger, Piece
from rarewatch.monitoring.maintenance.matching import Matcher, matching, summed_by_series
from rarewatch.monitoring.maintenance.rereading import Found
from rarewatch.monitoring.maintenance.schedule import (
    Segment,
    Span,
    exclusions_between,
    seconds_under,
    segments,
    spans_between,
)
from rarewatch.monitoring.series.counts import Floats, Mask, add_at
from rarewatch.monitoring.series.table import NOT_FOUND, SeriesTable
from rarewatch.monitoring.storage.archive import Archive, Record
from rarewatch.monitoring.windows.calendar import CalendarCounts
from rarewatch.monitoring.windows.increases import AnyIncreases, Increases
from rarewatch.monitoring.windows.rolling import RESOLUTION
from rarewatch.monitoring.windows.series_counts import NO_COUNTS, SeriesCounts
from rarewatch.monitoring.windows.window_set import WindowSet
from rarewatch.settings import Maintenance, Match, Monitor, Window

KEPT_FOR = 400 * 86400.0
MOST_PIECES = 1000
"""A piece that is older, or beyond this number, is sealed as soon as no window but `all` reaches it."""
_SEALED = "maintenance/sealed/"


class Exclusions:
    """Keeps the counts of excluded time out of a monitor's windows, and in its ledger."""

    def __init__(
        self, monitor: Monitor, table: SeriesTable, windows: WindowSet, archive: Archive, saved: Record
    ) -> None:
        self.ledger = Ledger(table, archive, saved)
        self.matcher = Matcher(table)
        self.sealed_to: float = saved.get("sealed_to") or -math.inf
        """What was left out before this time stays out, and only each series' sum of it is kept."""
        self.listener: Callable[[SeriesCounts], None] | None = None
        self._monitor = monitor
        self._table = table
        self._windows = windows
        self._new_time: tuple[float | None, float] = None, 0.0
        self._left_out: dict[Segment, SeriesCounts] = {}
        self._began: dict[Segment, float] = {}
        self._older: dict[Segment, tuple[Piece, SeriesCounts]] = {}
        if self.sealed_to > -math.inf:
            self._declare_sealed()

    def follow_entries(self) -> None:
        """Put back what edited entries no longer exclude all through a piece. Corrections do the rest."""
        entries = [entry for entry in self._monitor.maintenance if entry.excludes]
        for piece in self.ledger.pieces:
            kept = _still_excluding(entries, piece)
            if kept != piece.spans:
                stored = self.ledger.counts(piece)
                still_out = self._covered(stored, kept)
                self._windows.put_back(stored - still_out, piece.start, piece.end)
                self._remove(piece, stored)
                if kept:
                    self.ledger.add(replace(piece, spans=kept, reported=()), still_out)

    def begin(self, time_slice: Slice | None, now: float) -> None:
        """Prepare for one query's counts. It reads from the archive all that `finish` will need."""
        start, end = (time_slice.start, time_slice.end) if time_slice else (self._windows.counted_to, now)
        is_new = not (time_slice and time_slice.is_recount)
        if time_slice and is_new:
            self._drop_from(time_slice.start)
        self._new_time = (start, end) if is_new else (end, end)
        self._left_out, self._began, self._older = {}, {}, {}
        if time_slice and self._monitor.has_history:
            # A reading ends an increase, which may belong to time that has a piece already.
            for piece in self.ledger.between(time_slice.start - 1, end):
                self._older[Segment(piece.start, piece.end, piece.spans)] = piece, self.ledger.counts(piece)

    def leave_out(self, increases: AnyIncreases) -> Mask:
        """Choose the increases that must not be counted. `finish` stores them."""
        spans = exclusions_between(self._monitor.maintenance, *_extent(increases))
        chosen, inside = np.zeros(len(increases.rows), dtype=bool), self.matcher.inside(increases, spans)
        if not inside.any():
            return chosen
        if self._new_time[0] is None:
            # The first poll of a counter can bring older readings too.
            self._new_time = float(increases.start.min()), self._new_time[1]
        ends = increases.end
        if not self._monitor.reads_slices:
            ends = np.maximum(ends, (self._new_time[0] or 0.0) + ROUNDING)
        for segment in (*self._older, *self._new_segments()):
            covered = self.matcher.rows(span.match for span in segment.spans)[increases.rows]
            if (own := inside & covered & (ends > segment.start) & (ends <= segment.end)).any():
                more = summed_by_series(increases, self._table, own)
                self._left_out[segment] = self._left_out.get(segment, NO_COUNTS) + more
                self._began[segment] = min(
                    self._began.get(segment, math.inf), float(increases.start[own].min())
                )
                chosen |= own
        return chosen

    def finish(self) -> None:
        """Store what the query's counts have left out."""
        for segment, (piece, stored) in self._older.items():
            if more := self._left_out.get(segment):
                self._remove(piece, stored)
                self.ledger.add(
                    replace(piece, began=min(piece.began, self._began[segment]), reported=()), stored + more
                )
        for segment in self._new_segments():
            counts = self._left_out.get(segment, NO_COUNTS)
            # A poll that lies only partly in the work is counted, and so its time is watched.
            if self._monitor.reads_slices or counts or segment[:2] == self._new_time:
                self.ledger.add(
                    Piece(*segment, min(segment.start, self._began.get(segment, math.inf))), counts
                )
        if self.listener and self._left_out:
            self.listener(reduce(add, self._left_out.values()))
        self._left_out, self._older = {}, {}

    def touching(self, increases: AnyIncreases) -> Mask:
        """The increases that lie in any work, wholly or in part, whether it excludes or not."""
        return self.matcher.touching(increases, spans_between(self._monitor.maintenance, *_extent(increases)))

    def note_late(self, late: Increases) -> Mask:
        """Have late rows that may be excluded sorted out by a correction, and return which they are."""
        touching = self.matcher.touching(late, exclusions_between(self._monitor.maintenance, *_extent(late)))
        if touching.any():
            self.ledger.update(self.ledger.between(*_extent(late)), is_due=True)
        return touching

    def correct(self, segment: Segment, found: Found, audit: Audit | None, purged: bool) -> None:
        """Take out of the windows what was found in this segment, and is not in the ledger yet.

        The segment either has no piece, or begins with one that is at least as long.
        """
        old = next(iter(self.ledger.between(segment.start, segment.end)), None)
        stored = self.ledger.counts(old) if old else NO_COUNTS
        wanted, began = self._covered(found.counts, segment.spans), found.began
        more, rest = wanted - stored, stored - wanted
        in_doubt = audit.in_doubt(more) if audit else NO_COUNTS
        taken = self._windows.take_out(
            more - in_doubt, segment.start, segment.end, found.early, self._work_began(segment)
        )
        counts = (wanted - more) + taken
        if old:
            self._remove(old, stored)
            purged |= old.purged
        if old and old.end > segment.end:
            self.ledger.add(replace(old, start=segment.end, reported=(), is_due=True), rest)
        elif old and rest:
            counts, began, purged = counts + rest, min(began, old.began), True
        self.ledger.add(Piece(*segment, began, purged=purged, in_doubt=bool(in_doubt)), counts)

    def tidy(self) -> None:
        """List pieces in the periods that have closed, and keep the ledger small. Each step may fail."""
        if (now := self._windows.counted_to) is None or not self.ledger.pieces:
            return
        for calendar in self._windows.calendars:
            self._report_closed(calendar)
        at = 0
        while at + 1 < len(self.ledger.pieces):
            at += not self._merge(self.ledger.pieces[at], self.ledger.pieces[at + 1], now)
        while (pieces := self.ledger.pieces) and pieces[0].end <= self._windows.oldest_edge():
            if pieces[0].end > now - KEPT_FOR and len(pieces) <= MOST_PIECES:
                break
            self._seal(pieces[0])

    def excluded_seconds(self, window: Window) -> Floats:
        """For each series, how much of the time that the window has watched it was left out."""
        counts, seconds = self._windows[window], np.zeros(self._table.size)
        edge = counts.edge(self._windows.counted_to or 0.0)
        groups: dict[frozenset[Match], list[Piece]] = defaultdict(list)
        for piece in self.ledger.between(edge, math.inf):
            groups[frozenset(span.match for span in piece.spans)].append(piece)
        for matches, pieces in groups.items():
            rows = np.flatnonzero(self.matcher.rows(matches))
            seconds[rows] += _seconds_after(np.maximum(counts.since[rows], edge), pieces)
        if window.name == "all" and self.sealed_to > -math.inf:
            seconds += self._table[_SEALED + "seconds"]
        return seconds

    def sealed_counts(self) -> SeriesCounts | None:
        table = self._table
        if self.sealed_to == -math.inf:
            return None
        return SeriesCounts(table.keys, table[_SEALED + "failures"], table[_SEALED + "trials"])

    def save(self) -> Record:
        return {**self.ledger.save(), "sealed_to": self.sealed_to if self.sealed_to > -math.inf else None}

    def _new_segments(self) -> Iterator[Segment]:
        start, end = self._new_time
        if start is not None and start < end:
            yield from segments(exclusions_between(self._monitor.maintenance, start, end), start, end)

    def _drop_from(self, start: float) -> None:
        """Time from `start` on had no traffic, and is about to be read anew."""
        while self.ledger.pieces and (piece := self.ledger.pieces[-1]).end > start:
            counts = self.ledger.counts(piece)
            self._remove(piece, counts)
            if piece.start < start:
                self.ledger.add(replace(piece, end=start, reported=()), counts)

    def _work_began(self, segment: Segment) -> float:
        """Since when the segment's series have been left out without a break.

        Late rows and counters' increases can lie in an earlier bucket than their time says. Each slice then
        takes some of the next one's counts for its own, so the last must look back this far for what is left.
        """
        began, matches = segment.spans[0].start, [set(span.match) for span in segment.spans]
        for piece in reversed(self.ledger.between(-math.inf, segment.start)):
            is_alike = any(set(span.match) <= match for span in piece.spans for match in matches)
            if piece.start < began <= piece.end and is_alike:
                began = piece.start
        return began

    def _covered(self, counts: SeriesCounts, spans: Sequence[Span]) -> SeriesCounts:
        covered = np.zeros(len(counts.keys), dtype=bool)
        for span in spans:
            covered |= matching(span.match, self._table.labels, counts.keys)
        return counts.only(covered)

    def _remove(self, piece: Piece, counts: SeriesCounts) -> None:
        for calendar in self._windows.calendars:
            if calendar.name in piece.reported:
                self._report(calendar, [piece], counts, sign=-1)
        self.ledger.remove(piece)

    def _report_closed(self, calendar: CalendarCounts) -> None:
        opened = calendar.edge(self._windows.counted_to or 0.0) + ROUNDING
        due = [
            each for each in self.ledger.pieces if each.end <= opened and calendar.name not in each.reported
        ]
        for (*_, reported), group in groupby(
            due, lambda each: (each.spans, each.purged, calendar.period_ending(each.end), each.reported)
        ):
            pieces = list(group)
            self._report(calendar, pieces, reduce(add, map(self.ledger.counts, pieces)), sign=1)
            self.ledger.update(pieces, reported=tuple(sorted({*reported, calendar.name})))

    def _report(self, calendar: CalendarCounts, pieces: list[Piece], counts: SeriesCounts, sign: int) -> None:
        opened = calendar.period_ending(pieces[0].end)[0]
        times = [(max(each.start, opened), each.end) for each in pieces]
        seconds = sum(end - start - self._windows.unwatched.overlap(start, end) for start, end in times)
        spans = [span.save() for span in pieces[0].spans]
        calendar.amend_report(
            pieces[0].end, counts, sign, exclusions=spans, excluded_seconds=seconds, purged=pieces[0].purged
        )

    def _merge(self, first: Piece, second: Piece, now: float) -> bool:
        """Join two pieces if they are alike, and short enough to be put back as one."""
        if first.end != second.start or first.spans != second.spans:
            return False
        if (
            first.is_due
            or second.is_due
            or (first.reported, first.purged, first.in_doubt)
            != (second.reported, second.purged, second.in_doubt)
        ):
            return False
        # An edit to an edge puts a whole piece back, so recent ones stay short. So must any in a window.
        longest = (now - second.end) / 10
        for window in self._monitor.windows:
            if window.length and second.end > now - window.length:
                longest = min(longest, window.length * RESOLUTION)
        if second.end - first.start > longest:
            return False
        period_starts = [each.period_ending(second.end)[0] for each in self._windows.calendars]
        if first.end == self._windows.query_changed_at or any(start >= first.end for start in period_starts):
            return False
        counts = self.ledger.counts(first) + self.ledger.counts(second)
        self.ledger.remove(first)
        self.ledger.remove(second)
        self.ledger.add(replace(first, end=second.end, began=min(first.began, second.began)), counts)
        return True

    def _seal(self, piece: Piece) -> None:
        table, counts = self._table, self.ledger.counts(piece)
        self._declare_sealed()
        rows = table.find(counts.keys)
        known = rows != NOT_FOUND
        for name, own in (("failures", counts.failures), ("trials", counts.trials)):
            table[_SEALED + name] = add_at(table[_SEALED + name], rows[known], own[known])
        covered = self.matcher.rows(span.match for span in piece.spans)
        seconds = _seconds_after(self._windows.everything.since, [piece])
        table[_SEALED + "seconds"] = table[_SEALED + "seconds"] + covered * seconds
        self.ledger.remove(piece)
        self.sealed_to = piece.end

    def _declare_sealed(self) -> None:
        for name, blank in (("failures", 0), ("trials", 0), ("seconds", 0.0)):
            self._table.declare(_SEALED + name, blank)


def _still_excluding(entries: Sequence[Maintenance], piece: Piece) -> tuple[Span, ...]:
    """The spans of these entries that cover the whole piece, each for no more series than the piece has."""
    spans = [
        span
        for span in spans_between(entries, piece.start, piece.end)
        if span.start <= piece.start and piece.end <= span.end
    ]
    kept = [span for span in spans if any(set(old.match) <= set(span.match) for old in piece.spans)]
    # If a `match` was widened, the series that it had before stay out, even if they cannot be read again.
    for old, span in product(piece.spans, spans):
        if set(span.match) < set(old.match) and not any(set(each.match) <= set(old.match) for each in kept):
            kept.append(span._replace(match=old.match))
    lead = piece.start - piece.began - ROUNDING
    return tuple(
        span for span in sorted(kept) if seconds_under(entries, piece.began, piece.start, span.match) >= lead
    )


def _extent(increases: AnyIncreases) -> tuple[float, float]:
    end = float(np.max(increases.end, initial=0.0))
    return float(increases.start.min(initial=end)), end


def _seconds_after(moments: Floats, pieces: Sequence[Piece]) -> Floats:
    """How much of these pieces lies after each moment. It is 0 for NaN."""
    edges = np.array([(piece.start, piece.end) for piece in pieces], dtype=float)
    lengths = edges[:, 1] - edges[:, 0]
    ends = np.cumsum(lengths)
    before = np.interp(moments, edges.ravel(), np.column_stack([ends - lengths, ends]).ravel())
    return np.asarray(np.nan_to_num(ends[-1] - before))
