"""Parses one written date and time. If the text is ambiguous, every possible meaning is returned."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)
}
_OFFSET = r"(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?"
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d\b.*)?|\d{8}T\d{4}.*")
_CLOCK = re.compile(
    r"(?:^|[\s,@_]+(?:(?:at|-)\s+)?|(?<=\d)T|(?<=\d{4}):)"
    r"(?P<hour>\d\d?)(?::|\.(?=\d\d(?:\.\d\d)?$))(?P<minute>\d\d)"
    r"(?:[:.](?P<second>\d\d)(?P<fraction>[.,]\d+)?)?(?!\d)"
    r"(?:\s*(?P<half>[ap])\.?m\b\.?)?"
    rf"(?:\s*(?:UTC|GMT)?(?P<offset>{_OFFSET})(?:\s+[a-z]{{3,5}}$|\s*\(.*\)$|\[.*\]$)?"
    r"|\s*(?P<zone>Z|UTC|UT|(?!oct)[a-z]{2,4}T|MSK)\b)?",
    re.IGNORECASE,
)
_NOISE = re.compile(
    r"(?i)\b(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b|(?<=\d)(?:st|nd|rd|th)\b"
)
_SEPARATORS = re.compile(r"[\s,./年月日-]+")
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}

ANY_ORDER = "any"


@dataclass(frozen=True, slots=True)
class ParsedTime:
    """The possible meanings of one written date and time."""

    moments: dict[str, datetime]
    """The time under each order of day, month and year that fits, or under ANY_ORDER if the order is clear.
    """
    zone: str | None = None
    """An abbreviation such as CET, which means different offsets in different countries."""


def parse_time(text: str) -> ParsedTime | None:
    if len(text) > 100:
        return None
    with suppress(ValueError):
        if _ISO.fullmatch(text):
            return ParsedTime({ANY_ORDER: datetime.fromisoformat(text)})
    with suppress(ValueError, OverflowError):
        clock = _CLOCK.search(text)
        days = _days(f"{text[: clock.start()]} {text[clock.end() :]}" if clock else text)
        zone = clock["zone"].upper() if clock and clock["zone"] else None
        offset = UTC if zone in ("Z", "UT", "UTC", "GMT") else parse_offset(clock and clock["offset"])
        since_midnight = _since_midnight(clock) if clock else timedelta()
        moments = {
            order: datetime.combine(day, time(), offset) + since_midnight for order, day in days.items()
        }
        if moments:
            return ParsedTime(moments, None if offset else zone)
    return None


def parse_offset(text: str | None) -> timezone | None:
    """Parse a UTC offset such as `+02:00`, `-0700` or `+1`."""
    if not (text and (match := re.fullmatch(_OFFSET, text))):
        return None
    size = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
    return timezone(-size if match["sign"] == "-" else size)


def _since_midnight(clock: re.Match[str]) -> timedelta:
    hour, minute, second = int(clock["hour"]), int(clock["minute"]), int(clock["second"] or 0)
    if clock["half"]:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + (12 if clock["half"] in "pP" else 0)
    # 24:00 is the end of the day, and second 60 is a leap second.
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second > 60:
        raise ValueError
    fraction = float((clock["fraction"] or "0").replace(",", "."))
    return timedelta(hours=hour, minutes=minute, seconds=second + fraction)


def _days(text: str) -> dict[str, date]:
    parts = [part for part in _SEPARATORS.split(_NOISE.sub("", text).lower()) if part]
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) == 2 and any(part.isdecimal() and len(part) == 4 for part in parts):
        month, year = sorted(parts, key=lambda part: part.isdecimal() and len(part) == 4)
        parts = [year, month, "1"]
    if len(parts) != 3:
        return {}
    if parts[0] in _MONTHS:
        return {ANY_ORDER: _date(parts, "mdy")}
    if len(parts[0]) == 4:
        return {ANY_ORDER: _date(parts, "ymd")}
    if parts[1] in _MONTHS:
        return {ANY_ORDER: _date(parts, "dmy")}
    days = {}
    for order in _ORDERS:
        with suppress(ValueError):
            days[order] = _date(parts, order)
    return days


def _date(parts: list[str], order: str) -> date:
    year, month, day = (parts[position] for position in _ORDERS[order])
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    return date(century + int(year), _MONTHS.get(month) or int(month), int(day))
