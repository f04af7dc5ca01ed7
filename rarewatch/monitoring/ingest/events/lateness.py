"""Notices when many rows are late, and finds the `lag` that would wait for them."""

import math
from collections import deque
from typing import NamedTuple

from rarewatch.display import format_duration

_MUCH = 0.05
_FEWEST = 10
"""Fewer late failures or trials than this are never much."""


class _Recount(NamedTuple):
    """What one recount found. Each pair is failures and trials."""

    at: float
    age: float
    total: tuple[float, float]
    late: tuple[float, float]


class Lateness:
    """Keeps the results of the last hour's recounts."""

    def __init__(self) -> None:
        self.advice: str | None = None
        self._recent: deque[_Recount] = deque()

    def add(self, now: float, age: float, total: tuple[float, float], late: tuple[float, float]) -> None:
        """`age` is the time from the start of the recounted slice until now."""
        self._recent.append(_Recount(now, age, total, late))
        while not 0 <= now - self._recent[0].at <= 3600:
            self._recent.popleft()
        self.advice = self._advise() if any(any(each.late) for each in self._recent) else None

    def _advise(self) -> str | None:
        lags = []
        for which in (0, 1):
            # Each row is recounted twice, so the totals hold it up to twice.
            allowed = max(_MUCH * sum(each.total[which] for each in self._recent) / 2, _FEWEST - 1)
            late = 0.0
            for each in sorted((each for each in self._recent if each.late[which]), key=lambda e: -e.age):
                late += each.late[which]
                if late > allowed:
                    lags.append(each.age)
                    break
        if not lags:
            return None
        lag = format_duration(math.ceil(max(lags) / 60) * 60)
        return (
            f"Many rows arrive after their slice was read. A recount finds them, but until then the windows "
            f"lack them, so their upper limits may be widened, and `surge` never sees them. "
            f"`lag: {lag}` would wait for them, and less may do."
        )
