"""What the daemon tells the web server about itself."""

from collections.abc import Sequence
from dataclasses import dataclass

from rarewatch.notify.delivery import TargetStatus


@dataclass(frozen=True)
class DaemonStatus:
    """The health of the daemon as a whole: its state, its last reload and its deliveries."""

    ready: bool
    standby: bool
    state_error: str | None
    """Why the state cannot be written, with secrets masked."""
    state_write_errors: int
    state_written_bytes: int
    reload_ok: bool
    reload_error: str | None
    reloaded_at: float
    """When the running settings were loaded."""
    targets: Sequence[TargetStatus]
    simulated: bool = False
    """The data is made up, and pages say so."""
    stopped_monitors: Sequence[str] = ()
    """The monitors whose polls have stopped altogether. One whose polls fail is not among them."""
    liveness_error: str | None = None
    """Why the daemon needs a restart."""
    log_lines_dropped: int = 0
