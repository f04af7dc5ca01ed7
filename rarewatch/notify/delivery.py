"""The values that the notifier shares with the outbox and the web pages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from rarewatch.monitoring.alerts.alert import Alert

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Delivery:
    """One alert's state, to be sent to one target. A later one for the same pair replaces it."""

    target: str
    """The id of one receiver URL. It stays the same across restarts, and holds no secret."""
    alert: Alert


@dataclass(frozen=True)
class TargetStatus:
    """The counts and the last error of the deliveries to one target."""

    name: str
    """The name on pages and in metric labels. It is unique, and holds no secret."""
    kind: str
    sent: int
    """The number of alerts that were accepted, resends included."""
    errors: int
    """The number of attempts that failed."""
    dropped: int
    """The number of alerts that were given up after a permanent refusal."""
    backlog: int
    last_success_at: float | None
    error: str | None
    """Why the last attempt failed, with secrets masked. None after a success."""


def in_parts(items: Sequence[T], size: int = 1000) -> Iterator[Sequence[T]]:
    """Split a flood, so that a lock can be released between its parts."""
    return (items[start : start + size] for start in range(0, len(items), size))
