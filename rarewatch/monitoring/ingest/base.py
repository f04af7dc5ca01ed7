"""What the ingestors of all kinds have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from rarewatch.monitoring.deadlines import Deadlines
from rarewatch.monitoring.ingest.slices import Slice
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.counts import Mask
from rarewatch.monitoring.series.presence import Admitted, Presence
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.storage.archive import Record
from rarewatch.monitoring.windows.increases import Increases
from rarewatch.monitoring.windows.window_set import WindowSet
from rarewatch.settings import Monitor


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
    resets: int = 0


class Ingestor(ABC):
    """Counts the readings of one kind of monitor. The defaults suit a query that returns every series."""

    def __init__(
        self, monitor: Monitor, table: SeriesTable, presence: Presence, windows: WindowSet, saved: Record
    ) -> None:
        self._monitor = monitor
        self._table = table
        self._presence = presence
        self._windows = windows

    def slices(self, now: float) -> Iterator[Slice | None]:
        return iter([None])

    def ingest(self, readings: Readings, now: float, time_slice: Slice | None) -> Ingested:
        end = time_slice.end if time_slice else now
        # Only this step reads the archive. It comes first, so that its failure leaves nothing half counted.
        self._windows.expire(end)
        ingested = self._count(readings, self._presence.admit(readings, now), now, time_slice)
        self._windows.advance(end)
        return ingested

    def finish_poll(self, now: float, ingested: Ingested) -> Mask:
        """Note which series a good poll found usable, and return those that have now gone."""
        self._presence.mark_usable(ingested.usable, now)
        gone = self._find_gone(now, ingested.returned)
        self._presence.mark_gone(gone, now)
        return gone

    def deadlines(self) -> Deadlines:
        return self._presence.stale_deadlines()

    def timed_out(self, time_slice: Slice) -> None:  # noqa: B027
        """The query for this slice took too long."""

    def query_changed(self) -> None:  # noqa: B027
        """The query or the source is not the one that the stored counts came from."""

    def shift_times(self, step: float) -> None:
        self._windows.shift_times(step)

    def save(self) -> Record:
        return {"watermark": {"at": None, "last_traffic": None}, "form": None}

    @abstractmethod
    def _count(
        self, readings: Readings, series: Admitted, now: float, time_slice: Slice | None
    ) -> Ingested: ...

    def _find_gone(self, now: float, returned: Mask) -> Mask:
        return self._presence.mark_missing(returned, now) >= self._monitor.stale_after

    def _in_every_window(self, updated: Mask) -> dict[str | None, Mask]:
        return dict.fromkeys([None, *(window.name for window in self._monitor.windows)], updated)
