"""Turns the edges of slices into local times, for databases that cannot do it themselves."""

from bisect import bisect_left
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo


def utc_offset(seconds: float, timezone: str) -> timedelta:
    return datetime.fromtimestamp(seconds, ZoneInfo(timezone)).utcoffset() or timedelta()


def local_edge(seconds: int, timezone: str) -> datetime:
    """Return the local time of a slice's edge. It never goes back, so slices neither overlap nor leave a gap.

    When an hour comes twice, the edge stands still during the first pass. The second pass then reads the rows
    of both.
    """
    zone = ZoneInfo(timezone)
    local = datetime.fromtimestamp(seconds, zone)
    if (repeats_after := int(local.replace(fold=1).timestamp()) - seconds) > 0:
        ahead = range(seconds, seconds + repeats_after + 1)
        change = ahead[bisect_left(ahead, 1, key=lambda moment: datetime.fromtimestamp(moment, zone).fold)]
        local = datetime.fromtimestamp(change, zone)
    return local.replace(tzinfo=None, fold=0)


def is_near_clock_change(start: int, end: int, timezone: str) -> bool:
    """Whether the offset differs between the edges of a slice, or changes within a day of one."""
    moments = (edge + days * 86400 for edge in (start, end) for days in (-1, 0, 1))
    return len({utc_offset(moment, timezone) for moment in moments}) > 1
