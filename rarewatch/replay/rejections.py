"""The rows that a replay left out."""

from collections import Counter
from collections.abc import Iterable

from rarewatch.display import format_time
from rarewatch.monitoring.readings import Rejection, RejectReason


class Rejections:
    """Counts the rejected rows by reason, and keeps the first message of each reason."""

    def __init__(self) -> None:
        self.counts: Counter[RejectReason] = Counter()
        self.examples: dict[RejectReason, str] = {}

    def add(self, rejected: Iterable[Rejection], time: float | None) -> None:
        for rejection in rejected:
            self.counts[rejection.reason] += 1
            if rejection.reason not in self.examples:
                when = "" if time is None else f"{format_time(time)}, "
                self.examples[rejection.reason] = when + rejection.message
