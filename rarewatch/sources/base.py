"""What the rest of rarewatch needs of a source, whichever type it is."""

from collections.abc import Sequence
from typing import Protocol

from rarewatch.monitoring.readings import Readings
from rarewatch.settings import Monitor, SourceSettings

Span = tuple[int, int]
"""The start and end of a slice of time, in Unix seconds. The start is inside it and the end is not."""


class Source(Protocol):
    """A place that monitors read counts from. Any thread may call it, and it connects when first asked."""

    settings: SourceSettings

    def read(self, monitor: Monitor, span: Span | None = None) -> Readings:
        """Run the monitor's query, for one slice of time if it reads slices. Raises SourceError."""

    def fetch(
        self, query: str, span: Span | None = None, max_rows: int | None = None
    ) -> tuple[list[str], list[Sequence[object]]]:
        """Run any query, and return its column names and its unchecked rows. Raises SourceError."""

    def close(self) -> None:
        """Fail the reads that are under way, and let go of the connections."""
