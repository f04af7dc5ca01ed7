"""Reads counted time again, to find what an entry that came late must take out of the windows."""

import math
from collections.abc import Callable, Generator, Iterator
from functools import partial

from rarewatch.monitoring.ingest.base import Ingestor
from rarewatch.monitoring.ingest.events.ingestor import EventsIngestor
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.maintenance.audit import Audit
from rarewatch.monitoring.maintenance.exclusions import Exclusions
from rarewatch.monitoring.maintenance.rereading import CounterRereading, EventsRereading
from rarewatch.monitoring.maintenance.schedule import Segment, exclusions_between, segments
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.presence import Presence
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.windows.window_set import WindowSet
from rarewatch.settings import Monitor

_DAY = 86400.0
_LONGEST_SLICES = {"events": 6 * 3600.0, "counter": 3600.0}


class Corrections:
    """Plans and counts the slices that bring the ledger in line with the entries.

    A run of such slices begins with a lead-in: the time just before it. That gives counters their baselines.
    And tables are purged from their oldest rows on, so rows in the lead-in show that the run has all its own.
    """

    def __init__(
        self,
        monitor: Monitor,
        table: SeriesTable,
        presence: Presence,
        windows: WindowSet,
        ingestor: Ingestor,
        exclusions: Exclusions,
    ) -> None:
        self.has_failed = False
        """Whether the last slice could not be read."""
        self._monitor = monitor
        self._windows = windows
        self._ingestor = ingestor
        self._exclusions = exclusions
        self._has_planned_all = False
        self._waits = False
        self._longest = _LONGEST_SLICES.get(monitor.kind, 0.0)
        self._segment: Segment | None = None
        """What the slice that is being read will correct. None for a lead-in."""
        self._new_rereading: Callable[[], EventsRereading] = (
            partial(CounterRereading, monitor, table, presence) if monitor.has_history else EventsRereading
        )
        self._rereading = EventsRereading()
        self._run_start: float | None = None
        """The start of the segment that `_rereading` is ready for, or is being led in to."""
        self._read_to = 0
        self._found_rows = False
        self._deadline = self._latest = 0.0
        self._audit: Audit | None = None
        self._is_auditing = False
        """Whether the slice that is being read belongs to the audit."""

    def slices(self, now: float, until: float, goal: int) -> Iterator[Slice]:
        """The newest run comes first. What does not fit in a poll waits, and holds up no new slice."""
        self._latest, self._deadline = now, now + min(self._monitor.every, self._monitor.stale_after / 3)
        while not self._waits and (run := self._newest_run()):
            for segment in run:
                start = math.floor(segment.start)
                while start < segment.end:
                    end = self._end(start, segment.end)
                    # Late rows must be counted first, or others would be taken out in their place.
                    yield from self._ingestor.recounts_between(start, end, until, goal)
                    if self._ingestor.recounts_between(start, end, until, goal):
                        return
                    if not (yield from self._audit_slices(start, end, until, goal)):
                        return
                    self._is_auditing = False
                    time_slice = self._next_slice(Segment(start, end, segment.spans), goal)
                    read_from = self._read_to
                    yield time_slice
                    if self._run_start is None or self._read_to == read_from or self._latest > self._deadline:
                        return
                    start = max(start, self._read_to)

    def count(self, readings: Readings, now: float, time_slice: Slice) -> None:
        if self._audit and self._is_auditing:
            self._audit.count(readings, time_slice.end)
        else:
            self._correct(readings, now, time_slice)
        self._latest, self.has_failed = now, False
        self._longest = min(self._longest * 1.05, _LONGEST_SLICES[self._monitor.kind])

    def postpone(self, time_slice: Slice, too_heavy: bool) -> None:
        """A recount or a correction could not be read. Corrections go on after the next new slice."""
        self._waits = self.has_failed = True
        if too_heavy and time_slice.is_correction:
            self._longest = max((time_slice.end - time_slice.start) / 2, 1.0)

    def new_slice_counted(self) -> None:
        self._waits = False

    def _correct(self, readings: Readings, now: float, time_slice: Slice) -> None:
        # If this fails, the run begins anew.
        segment, run_start, self._run_start = self._segment, self._run_start, None
        found, has_rows = (
            self._rereading.count(readings, now, time_slice, segment),
            self._rereading.has_rows(readings),
        )
        if segment:
            ledger = self._exclusions.ledger
            pieces = ledger.between(segment.start, segment.end)
            # A piece of the same spans shows for itself whether rows are missing.
            is_new = not pieces or pieces[0].spans != segment.spans
            # No rows need come before the first that were ever counted.
            self._found_rows |= has_rows and segment.start <= self._windows.counted_from
            self._exclusions.correct(segment, found, self._audit, purged=is_new and not self._found_rows)
            if is_new and self._monitor.has_history:
                # An increase that began here, and ended in a later piece, may now lie wholly in the work.
                ledger.update(ledger.between(segment.end, segment.end + _DAY), is_due=True)
        self._found_rows |= has_rows
        self._read_to = time_slice.end - self._rereading.shift
        self._run_start = self._read_to if segment else run_start

    def _audit_slices(self, start: int, end: int, until: float, goal: int) -> Generator[Slice, None, bool]:
        """The slices that show if this time has rows that were never counted. Returns whether to go on."""
        ingestor = self._ingestor
        # Recounts still find every row of recent time. A counter's next reading makes up for a late one.
        if (
            not isinstance(ingestor, EventsIngestor)
            or ingestor.still_recounts(start, end)
            or not (counted := ingestor.tally.around(start, end))
        ):
            self._audit = None
            return True
        audit = self._audit
        if not audit or audit.start > max(start, counted.start) or audit.end < min(end, counted.end):
            yield from ingestor.recounts_between(counted.start, counted.end, until, goal)
            if ingestor.recounts_between(counted.start, counted.end, until, goal):
                return False
            audit = self._audit = Audit(ingestor.tally.around(counted.start, counted.end) or counted)
        while (first := audit.read_to) < audit.end:
            self._is_auditing, last = True, min(math.ceil(first + self._longest), audit.end)
            yield Slice(first, last, goal, is_recount=True, is_correction=True)
            if audit.read_to == first or (last < audit.end and self._latest > self._deadline):
                return False
        return True

    def _newest_run(self) -> list[Segment]:
        """The latest unbroken stretch of time in which the ledger lacks something."""
        windows, ledger = self._windows, self._exclusions.ledger
        first = min([windows.counted_from, *(piece.start for piece in ledger.pieces[:1])])
        start, end = max(first, windows.query_changed_at, self._exclusions.sealed_to), windows.counted_to
        if end is None or start >= end:
            return []
        if self._has_planned_all:
            start = max(start, next((piece.start for piece in ledger.pieces if piece.is_due), end))
        run: list[Segment] = []
        spans = exclusions_between(self._monitor.maintenance, start, end)
        for segment in reversed(list(segments(spans, math.floor(start), end))):
            for lacking in reversed(list(self._lacking(segment))):
                if run and lacking.end != run[-1].start:
                    return run[::-1]
                run.append(lacking)
        if not run:
            self._has_planned_all, self._run_start, self._rereading = True, None, EventsRereading()
            self._audit = None
        return run[::-1]

    def _lacking(self, segment: Segment) -> Iterator[Segment]:
        """The parts of the segment that must be read. None of them crosses the edge of a piece."""
        at = segment.start
        for piece in self._exclusions.ledger.between(segment.start, segment.end):
            if at < piece.start:
                yield segment._replace(start=at, end=piece.start)
            at = min(piece.end, segment.end)
            is_cut = piece.start < segment.start or piece.end > segment.end
            if piece.is_due or is_cut or piece.spans != segment.spans:
                yield segment._replace(start=max(piece.start, segment.start), end=at)
        if at < segment.end:
            yield segment._replace(start=at)

    def _end(self, start: int, end: float) -> int:
        return max(math.ceil(min(end, start + self._longest, self._windows.next_edge(start))), start + 1)

    def _next_slice(self, segment: Segment, goal: int) -> Slice:
        """The segment's own slice, or one of the lead-in that must come before it."""
        if self._run_start != segment.start:
            self._rereading = self._new_rereading()
            self._run_start, self._found_rows = segment.start, False
            self._read_to = math.floor(self._rereading.lead_in(segment))
        self._segment = segment if self._read_to == segment.start else None
        end = segment.end if self._segment else min(segment.start, self._read_to + self._longest)
        shift = self._rereading.shift
        return Slice(self._read_to + shift, math.ceil(end) + shift, goal, is_recount=True, is_correction=True)
