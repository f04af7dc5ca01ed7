"""What the outbox holds, and how its targets fare."""

from dataclasses import dataclass

from rarewatch.monitoring.alerts.alert import Alert


@dataclass(frozen=True, slots=True)
class Delivery:
    """One alert's state, owed to one target. A later one for the same pair replaces it."""

    target: str
    """Names one receiver URL across restarts, and holds no secret."""
    alert: Alert


@dataclass(frozen=True)
class TargetStatus:
    name: str
    """For people and metric labels: distinct, and free of secrets."""
    kind: str
    sent: int
    """Alerts accepted, resends included."""
    errors: int
    """Failed attempts."""
    dropped: int
    """Alerts given up after a permanent refusal."""
    backlog: int
    last_success_at: float | None
    error: str | None
    """Why the last attempt failed, with secrets masked. None after a success."""
