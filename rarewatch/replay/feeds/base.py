"""What a replay needs of its history, whichever kind it is and wherever it comes from."""

from typing import Protocol

from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.monitoring.tracker import Tracker
from rarewatch.replay.poll_grid import PollGrid
from rarewatch.replay.rejections import Rejections
from rarewatch.replay.totals import Totals
from rarewatch.settings import Monitor


class Feed(Protocol):
    """History, presented as numbered polls."""

    grid: PollGrid
    totals: Totals
    rejections: Rejections
    start: float
    end: float
    """The last poll reads up to here, which may be short of its edge."""
    polls: range

    def again(self, monitor: Monitor) -> "Feed":
        """The same history from its start, for a monitor that differs only in how it judges the counts."""

    def next_with_rows(self, after: int) -> int:
        """A later poll such that those in between have no rows. The last poll at most."""

    def poll(self, tracker: Tracker, number: int, now: float) -> list[Alert]:
        """Polls come in order, and only those without rows are ever left out."""
