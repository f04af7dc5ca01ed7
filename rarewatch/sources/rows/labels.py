"""Label values as text that is valid UTF-8, and the same whichever type or driver brought it."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

MAX_LABEL_LENGTH = 1024
"""In characters. A label is repeated in every gauge and alert of its series."""


def label_column(values: Sequence[Any]) -> Sequence[str]:
    try:
        joined = "".join(values)
    except TypeError:
        types = set(map(type, values))
        if types == {int}:
            return list(map(str, values))
        values = [value if type(value) is str else label_text(value) for value in values]
        joined = "".join(values)
    return values if _clean(joined) == joined else list(map(_clean, values))


def label_text(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return "true" if value else "false"
        case bytes() | bytearray() | memoryview():
            return _clean(str(value, "utf-8", "backslashreplace"))
        case float() | Decimal():
            return _number_text(Decimal(str(value)))
        case datetime():
            return _time_text(value)
        case dict() | list() | tuple():
            with suppress(TypeError):
                value = json.dumps(value, sort_keys=True, ensure_ascii=False, default=label_text)
    return _clean(str(value))


def _clean(text: str) -> str:
    """Lone surrogates cannot be encoded, and NUL cannot be stored in PostgreSQL."""
    if not text.isascii():
        text = text.encode("utf-8", "backslashreplace").decode()
    return text.replace("\0", "\\x00")


def _number_text(number: Decimal) -> str:
    """Without closing zeros, so that 7, 7.0 and 7.00 are one series."""
    if not number:
        return "0"
    if not number.is_finite() or abs(number.adjusted()) > 40:
        return str(number)
    text = f"{number:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _time_text(moment: datetime) -> str:
    with suppress(OverflowError):
        if moment.tzinfo is not None:
            moment = moment.astimezone(UTC)
    return moment.replace(tzinfo=None).isoformat() + "Z"
