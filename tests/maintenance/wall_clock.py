"""Cron by brute force: it looks at a wall clock once a minute, as Debian's cron does."""

from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

MINUTE = timedelta(minutes=1)


def _fits(field, value):
    return field == "*" or value in map(int, field.split(","))


def _fires(rule, time):
    minute, hour, day, month, weekday = rule.split()
    days = _fits(day, time.day), _fits(weekday, time.isoweekday()) or _fits(weekday, time.isoweekday() % 7)
    on_this_day = all(days) if "*" in (day, weekday) else any(days)
    return _fits(minute, time.minute) and _fits(hour, time.hour) and _fits(month, time.month) and on_this_day


@cache
def cron_starts(rule, zone, start, end):
    """For rules of numbers, lists and `*`. `start` is a whole minute."""
    has_fixed_time, starts, latest = "*" not in rule.split()[:2], [], None
    for moment in range(start, end, 60):
        shown = datetime.fromtimestamp(moment, ZoneInfo(zone)).replace(tzinfo=None)
        passed = [shown]
        if has_fixed_time and latest:
            # It makes up for the minutes that were skipped, and does not run repeated ones again.
            passed = [latest + MINUTE * (step + 1) for step in range((shown - latest) // MINUTE)]
        latest = max(shown, latest or shown)
        if any(_fires(rule, time) for time in passed):
            starts.append(moment)
    return starts
