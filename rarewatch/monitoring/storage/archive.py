"""Where a monitor puts the history that it does not keep in memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from rarewatch.monitoring.readings import Key
from rarewatch.monitoring.series.counts import Counts, Floats

Record = dict[str, Any]
"""Its values are NumPy arrays or JSON values. Nobody changes a record, or an array, once it is made."""


@dataclass(frozen=True)
class ClosedPeriod:
    """Counts of a calendar period, with the settings then in force. A period is the sum of such parts."""

    monitor: str
    window: str
    start: float
    end: float
    timezone: str
    method: str
    confidence: float
    one_sided: bool
    burst: int
    labels: Sequence[str]
    keys: Sequence[Key]
    failures: Counts
    trials: Counts
    threshold: Floats
    watched: Floats
    """Seconds of the period that the counts cover."""
    closes: bool = True
    """False for a part that says nothing of whether the period is over."""
    silent: float = 0.0
    """Seconds that another part counts as watched, but that turned out to be silent for every series."""
    sign: int = 1
    """-1 for a part that is subtracted from the others. 0 for one that has no counts, but doubtful failures:
    its `failures` are added to those of the period, and its `trials` are taken from them."""
    exclusions: Sequence[Sequence[Any]] = ()
    """Saved spans of maintenance. If there are any, the part's counts are those that they left out."""
    excluded_seconds: float = 0.0
    """Seconds that another part counts as watched, but that were left out for the series of those spans."""
    purged: bool = False
    """Whether the source seemed to have lost rows of that time, so that they could not be left out."""


class Archive(Protocol):
    """One monitor's stored records, each under a name and a part number."""

    def get(self, name: str, part: int = 0) -> Record | None: ...

    def put(self, name: str, record: Record, part: int = 0) -> None: ...

    def delete(self, name: str, part: int = 0) -> None: ...

    def clear(self) -> None:
        """Delete every record. Closed periods stay."""

    def add_period(self, period: ClosedPeriod) -> None: ...


class MemoryArchive:
    """An archive that writes nothing to disk, for `replay` and for tests."""

    def __init__(self) -> None:
        self.records: dict[tuple[str, int], Record] = {}
        self.periods: list[ClosedPeriod] = []

    def get(self, name: str, part: int = 0) -> Record | None:
        return self.records.get((name, part))

    def put(self, name: str, record: Record, part: int = 0) -> None:
        self.records[name, part] = record

    def delete(self, name: str, part: int = 0) -> None:
        self.records.pop((name, part), None)

    def clear(self) -> None:
        self.records.clear()

    def add_period(self, period: ClosedPeriod) -> None:
        self.periods.append(period)
