"""The order of delivery: the most urgent severity first, and monitors in turn."""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple, TypeVar

from rarewatch.monitoring.alerts.alert import Alert

T = TypeVar("T")

_LEVELS = {
    **dict.fromkeys(("warning", "warn", "minor"), 1),
    **dict.fromkeys(("ticket", "info", "low", "none"), 2),
}
"""Any other severity, such as `critical`, `page` or `P1`, may wake somebody, and has level 0."""


class Lane(NamedTuple):
    """The alerts of one monitor and severity. A lower level goes first, and lanes of one level take turns."""

    level: int
    monitor: str
    severity: str


@lru_cache(maxsize=4096)
def lane_for(monitor: str, severity: str) -> Lane:
    return Lane(_LEVELS.get(severity.lower(), 0), monitor, severity)


def lane_of(alert: Alert) -> Lane:
    group = alert.group
    return lane_for(group.monitor, group.severity)


def by_lane(alerts: Iterable[Alert]) -> dict[Lane, list[Alert]]:
    lanes: dict[Lane, list[Alert]] = {}
    for alert in alerts:
        lanes.setdefault(lane_of(alert), []).append(alert)
    return lanes


def take_turns(sources: Iterable[Iterable[T]]) -> Iterator[T]:
    """Yield one item of each source in turn, until all are used up."""
    waiting = deque(map(iter, sources))
    while len(waiting) > 1:
        source = waiting.popleft()
        for item in islice(source, 1):
            yield item
            waiting.append(source)
    for source in waiting:
        yield from source
