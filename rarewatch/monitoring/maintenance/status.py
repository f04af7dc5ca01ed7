"""What a snapshot says about maintenance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from rarewatch.display import format_time
from rarewatch.monitoring.maintenance.schedule import Span
from rarewatch.monitoring.series.counts import Counts, Indexes, Mask


class Outcome(StrEnum):
    """What became of the counts of a span. The values are the `outcome` of the JSON."""

    EXCLUDED = "excluded"
    KEPT = "kept"
    PLANNED = "planned"
    CORRECTING = "correcting"
    PURGED = "purged"
    LATE_ROWS = "late_rows"
    NO_HISTORY = "no_history"
    OTHER_QUERY = "other_query"
    SNAPSHOT = "snapshot"


SHORTFALLS = {
    Outcome.CORRECTING: "Some of it still counts, until its rows have been read again.",
    Outcome.PURGED: "The source seems to have purged rows of that time. What was counted from those rows "
    "cannot be taken out, and still counts.",
    Outcome.LATE_ROWS: "The source has failures of about that time that came later than `recount`, and were "
    "never counted. They cannot be told from those that were, so some failures of the work may still count.",
    Outcome.NO_HISTORY: "This monitor cannot read history, so it cannot correct the past. What it counted "
    "before it had the entry, or across an outage, still counts.",
    Outcome.OTHER_QUERY: "The query or the source has changed since, so what was counted before that "
    "cannot be corrected, and still counts.",
    Outcome.SNAPSHOT: "A snapshot cannot leave counts out, so it only holds back alerts.",
}
"""Why an exclusion did not leave out all that it asks for."""


@dataclass(frozen=True)
class Occurrence:
    """One span, and what it left out of all its series. Counts that two spans cover show in both."""

    span: Span
    outcome: Outcome
    failures: int = 0
    trials: int = 0

    def warning(self) -> str:
        span = self.span
        when = f"{format_time(span.start)} to {format_time(span.end)}"
        return f'Maintenance "{span.reason}", {when}: {SHORTFALLS[self.outcome]}'


@dataclass(frozen=True)
class Sealed:
    """Each series' sum of what was left out before `until`. It is too old to be listed or put back."""

    until: float
    failures: Counts
    trials: Counts

    def total(self, row: int | None = None) -> tuple[int, int]:
        """The failures and trials of one series, or of all."""
        chosen = slice(None) if row is None else slice(row, row + 1)
        return sum(self.failures[chosen].tolist()), sum(self.trials[chosen].tolist())


@dataclass(frozen=True)
class MaintenanceStatus:
    """A monitor's maintenance at one moment. The masks have a place for each series."""

    under: Mask
    """The series that are now under an entry."""
    held: Mask
    """Their alerts neither start nor end. That lasts until the windows, which lag, have passed the work."""
    excused: Mask
    """They may be absent or stale. That lasts a little longer, so that they have time to come back."""
    holds_monitor: bool
    """Whether the alerts about the whole monitor are held too."""
    occurrences: tuple[Occurrence, ...]
    """The newest first, beginning with the next one of each entry."""
    sealed: Sealed | None
    counts_of_series: Callable[[Sequence[int]], Mapping[tuple[int, Span], tuple[int, int]]]
    """The failures and trials that series, by id, lost in the time of each span. It reads the state, so
    it may block briefly or raise RarewatchError."""

    def only(self, rows: Indexes) -> "MaintenanceStatus":
        sealed = self.sealed and Sealed(
            self.sealed.until, self.sealed.failures[rows], self.sealed.trials[rows]
        )
        return replace(
            self, under=self.under[rows], held=self.held[rows], excused=self.excused[rows], sealed=sealed
        )
