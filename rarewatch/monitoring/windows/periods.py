"""Calendar days, weeks and months in a time zone."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo


def period_at(moment: float, unit: str, timezone: str) -> tuple[float, float]:
    """The start and end of the `day`, `week` (from Monday) or `month` with start <= moment < end."""
    zone = ZoneInfo(timezone)
    first = datetime.fromtimestamp(moment, zone).date()
    if unit == "week":
        first -= timedelta(days=first.weekday())
    elif unit == "month":
        first = first.replace(day=1)
    # Where clocks go back across midnight, a local date returns after the next one has begun.
    while _midnight(_following(first, unit), zone) <= moment:
        first = _following(first, unit)
    return _midnight(first, zone), _midnight(_following(first, unit), zone)


def _following(first: date, unit: str) -> date:
    if unit == "month":
        return (first + timedelta(days=31)).replace(day=1)
    return first + timedelta(days=7 if unit == "week" else 1)


def _midnight(day: date, zone: ZoneInfo) -> float:
    """A midnight that occurs twice counts the first time; one that is skipped, at the jump."""
    return datetime.combine(day, time(), zone).timestamp()
