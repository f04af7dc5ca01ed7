"""Parses `--since` and `--until`, each of which is a time ago or a date."""

import re
from contextlib import suppress
from datetime import datetime, tzinfo

from rarewatch.config.schema.parsers import parse_duration
from rarewatch.errors import RarewatchError


def parse_moment(flag: str, text: str, zone: tzinfo, now: float) -> float:
    """Unix seconds. `zone` places a date without an offset."""
    text = text.strip()
    with suppress(ValueError):
        return max(now - parse_duration(text), 0.0)
    if re.fullmatch(r"[0-9]{9,10}", text):
        return float(text)
    with suppress(ValueError):
        moment = datetime.fromisoformat(f"{text}-01" if re.fullmatch(r"\d{4}-\d\d", text) else text)
        if 1970 <= moment.year < 2200:
            return max(moment.replace(tzinfo=moment.tzinfo or zone).timestamp(), 0.0)
    raise RarewatchError(
        f"{flag} {text}: write how long ago, as in 90m or 30d, or a date from 1970 on, "
        "as in 2026-01-31 or 2026-01-31T14:00:00+01:00"
    )
