"""What the ingestors of all kinds have in common."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rarewatch.monitoring.deadlines import Deadlines
from rarewatch.monitoring.ingest.silence import Silence
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.quality import Incident, Incidents
from rarewatch.monitoring.readings import Key, Readings
from rarewatch.monitoring.series.counts import Floats, Mask, count
from rarewatch.monitoring.series.presence import Presence
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.storage.archive import Archive, Record
from rarewatch.monitoring.windows.increases import Increases
from rarewatch.monitoring.windows.window_set import WindowSet
from rarewatch.settings import Monitor

PAGE_OUTLASTS_ABSENCE = 3600.0


class Parts(NamedTuple):
    """The parts of a tracker that an ingestor works on."""

    monitor: Monitor
    table: SeriesTable
    presence: Presence
    windows: WindowSet
    archive: Archive


@dataclass(frozen=True)
class Ingested:
    """What one query's rows said about each series. The masks have a place for every row of the table."""

    returned: Mask
    usable: Mask
    """The series is counted up to date, so an alert may start."""
    updated: Mapping[str | None, Mask]
    """The window got new data, so an alert may end. The key None is for alerts without a window."""
    recent: Increases | None = None
    """The increases, if they are recent enough to be evidence of a surge."""
    incidents: Incidents = field(default_factory=dict)
    series_left_out: int = 0
    """Series that found no room under `max_series`."""
    counters: Mapping[Incident, Sequence[Key]] = field(default_factory=dict)
    """With `sum_over`, the first few counters that had each incident."""


class Firing(NamedTuple):
    """The series that have alerts, which must not leave too soon."""

    any_alert: Mask
    pages: Mask
    """Those with a `breach` or a `surge`."""


class FinishedPoll(NamedTuple):
    """What all the queries of a good poll said together."""

    usable: Mask
    updated: Mapping[str | None, Mask]
    gone: Mask
    """The series that have gone in this poll."""
    had_trials: bool
    """Whether any series brought trials. If none did, the poll is no evidence of recovery."""


class Ingestor(ABC):
    """Counts the readings of one kind of monitor. The defaults suit a query that returns every series."""

    def __init__(self, parts: Parts, saved: Record) -> None:
        self._monitor, self._table, self._presence, self._windows, _ = parts
        self.silence = Silence(parts.monitor, saved.get("silence", {}))
        self._had_trials = False

    def slices(self, now: float, complete_until: float) -> Iterator[Slice | None]:
        return iter([None])

    def recounts_between(self, start: int, end: int, until: float, goal: int) -> list[Slice]:
        """The recounts that would find the rows of this time that have arrived late, up to `until`."""
        return []

    def series_to_keep(self, time_slice: Slice) -> Container[Key] | None:
        """The series to count if the slice returns too many. None if the slice should be split instead."""
        return None

    def shorten(self, time_slice: Slice, too_large: bool) -> bool:
        """The slice was too large or too slow. Returns whether the next one will be shorter."""
        return False

    def postpone(self, recount: Slice, too_heavy: bool) -> None:  # noqa: B027
        """A recount could not be read. The poll goes on without any more recounts."""

    def all_rejected(self, readings: Readings, now: float) -> Incidents:
        """A poll without slices has no usable row, and so it fails. Returns the rejections by series."""
        return self._presence.rejections(readings)

    def poll_failed(self) -> None:  # noqa: B027
        """The poll has ended without its last slice."""

    @abstractmethod
    def ingest(self, readings: Readings, now: float, time_slice: Slice | None) -> Ingested:
        """Whatever reads the archive must come first, so that its failure leaves nothing half counted."""

    def finish_poll(self, now: float, last: Ingested, firing: Firing, excused: Mask | bool) -> FinishedPoll:
        """Note which series a good poll found usable, and which have now gone. `excused` ones stay."""
        had_trials, self._had_trials = self._had_trials and self.silent_for() is None, False
        poll = self._find_absent(now, last, firing, had_trials)
        self._presence.mark_usable(poll.usable, now)
        if not count(poll.gone):
            return poll
        gone = (poll.gone if had_trials else poll.gone & ~firing.any_alert) & np.logical_not(excused)
        self._presence.mark_gone(gone, now)
        return poll._replace(usable=poll.usable & ~gone, gone=gone)

    def make_room(self, now: float, has_alerts: Mask) -> None:  # noqa: B027
        """Between the slices of a long catch-up, let go of series that no window holds any more."""

    def forget(self, now: float) -> None:
        """Remove series that have long gone. This numbers the rows of the table anew."""
        if count(forgotten := self._due_to_forget(now, needed=np.zeros(self._table.size, dtype=bool))):
            self._remove(forgotten)

    def silent_for(self) -> float | None:
        """The seconds without trials, if they are too many."""
        end, since = self._windows.counted_to, self.silence.since
        return (
            end - since if end is not None and since is not None and end >= self.silence.flagged_at else None
        )

    def time_to_return(self) -> float:
        """The seconds after maintenance in which a series may still lack data."""
        return self._monitor.stale_after

    def advice(self) -> Iterator[str]:
        """Sentences on settings that do not fit the data."""
        return iter(())

    def deadlines(self, now: float) -> Deadlines:
        return self._presence.stale_deadlines()

    def query_changed(self) -> None:  # noqa: B027
        """The query or the source is not the one that the stored counts came from."""

    def shift_times(self, step: float) -> None:
        self._windows.shift_times(step)
        self.silence.shift_times(step)

    def save(self) -> Record:
        return {"silence": self.silence.save()}

    def _find_absent(self, now: float, last: Ingested, firing: Firing, had_trials: bool) -> FinishedPoll:
        missing_for = self._presence.mark_missing(~last.returned, now)
        gone = missing_for >= self._gone_after(firing, self._monitor.stale_after)
        return FinishedPoll(last.usable, last.updated, gone, had_trials)

    def _gone_after(self, firing: Firing, default: float) -> Floats | float:
        """For how long each series must be absent to have gone. A short absence must not end a page."""
        if self._monitor.gone_after is not None:
            return self._monitor.gone_after
        return np.where(firing.pages, max(self._monitor.stale_after, PAGE_OUTLASTS_ABSENCE), default)

    def _due_to_forget(self, now: float, needed: Mask) -> Mask:
        return self._presence.due_to_forget(now, needed, self._windows.open_period_counts)

    def _remove(self, forgotten: Mask) -> None:
        self._windows.store_for_reports(forgotten)
        self._table.forget(forgotten)

    def _in_every_window(self, updated: Mask) -> dict[str | None, Mask]:
        return dict.fromkeys([None, *(window.name for window in self._monitor.windows)], updated)
