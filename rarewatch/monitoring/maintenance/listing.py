"""Lists the spans that people should see, each with what it left out."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from rarewatch.monitoring.maintenance.ledger import Piece
from rarewatch.monitoring.maintenance.schedule import Span, spans_between
from rarewatch.monitoring.maintenance.status import Occurrence, Outcome
from rarewatch.monitoring.windows.window_set import WindowSet
from rarewatch.settings import Monitor

_DAY = 86400.0
_LOOKS_AHEAD = (_DAY, 35 * _DAY)


def list_occurrences(
    monitor: Monitor, windows: WindowSet, pieces: Sequence[Piece], sealed_to: float, now: float
) -> tuple[Occurrence, ...]:
    """Every span that left something out, the others that a window reaches, and the next of each entry."""
    own: dict[Span, list[Piece]] = defaultdict(list)
    for piece in pieces:
        for span in piece.spans:
            own[span].append(piece)
    spans = {*own, *_recent_spans(monitor, windows, sealed_to, now), *_next_spans(monitor, now)}
    found = []
    for span in sorted(spans, reverse=True):
        totals = [piece.totals[piece.spans.index(span)] for piece in own[span]]
        outcome = _outcome(monitor, windows, span, own[span], sealed_to, now)
        found.append(
            Occurrence(span, outcome, sum(each[0] for each in totals), sum(each[1] for each in totals))
        )
    return tuple(found)


def _recent_spans(monitor: Monitor, windows: WindowSet, sealed_to: float, now: float) -> Iterator[Span]:
    if monitor.kind == "snapshot":
        yield from spans_between(monitor.maintenance, now - _DAY, now + 1e-6)
        return
    counted_from = min(max(windows.counted_from, sealed_to), now)
    recent = min(windows.oldest_edge(), now - _DAY)
    for entry in monitor.maintenance:
        start = max(counted_from, recent) if entry.cron else counted_from
        yield from spans_between([entry], start, now + 1e-6)


def _next_spans(monitor: Monitor, now: float) -> Iterator[Span]:
    for entry in monitor.maintenance:
        start = max(now, entry.start)
        for ahead in _LOOKS_AHEAD:
            if later := [span for span in spans_between([entry], start, start + ahead) if span.start > now]:
                yield later[0]
                break


def _outcome(
    monitor: Monitor, windows: WindowSet, span: Span, pieces: Sequence[Piece], sealed_to: float, now: float
) -> Outcome:
    if span.start > now:
        return Outcome.PLANNED
    if not span.excludes:
        return Outcome.KEPT
    if monitor.kind == "snapshot":
        return Outcome.SNAPSHOT

    def lacking(start: float, end: float) -> float:
        """The seconds of the span in this time that were counted, and were not left out."""
        start = max(start, span.start, windows.counted_from, sealed_to)
        end = min(end, span.end, windows.counted_to or -math.inf)
        overlaps = (max(min(end, piece.end) - max(start, piece.start), 0.0) for piece in pieces)
        return max(end - start, 0.0) - sum(overlaps)

    if not monitor.reads_slices:
        # The polls at its two ends lie only partly in the span.
        is_whole = lacking(-math.inf, math.inf) <= 3 * monitor.every
        return Outcome.EXCLUDED if is_whole else Outcome.NO_HISTORY
    if lacking(windows.query_changed_at, math.inf) >= 1 or any(piece.is_due for piece in pieces):
        return Outcome.CORRECTING
    if lacking(-math.inf, windows.query_changed_at) >= 1:
        return Outcome.OTHER_QUERY
    if any(piece.in_doubt for piece in pieces):
        return Outcome.LATE_ROWS
    return Outcome.PURGED if any(piece.purged for piece in pieces) else Outcome.EXCLUDED
