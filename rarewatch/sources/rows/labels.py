"""Turns label values into valid UTF-8 text that is the same for every column type and driver."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

MAX_LABEL_LENGTH = 1024
"""The most characters in a label. It is limited because every gauge and alert of a series repeats it."""


def label_column(values: Sequence[Any]) -> Sequence[str]:
    try:
        joined = "".join(values)
    except TypeError:
        types = set(map(type, values))
        if types == {int}:
            return list(map(str, values))
        values = [value if type(value) is str else label_text(value) for value in values]
        joined = "".join(values)
    return values if _escape_unstorable(joined) == joined else list(map(_escape_unstorable, values))


def label_text(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return "true" if value else "false"
        case bytes() | bytearray() | memoryview():
            return _escape_unstorable(str(value, "utf-8", "backslashreplace"))
        case float() | Decimal():
            return _number_text(Decimal(str(value)))
        case datetime():
            return _time_text(value)
        case dict() | list() | tuple():
            with suppress(TypeError):
                value = json.dumps(value, sort_keys=True, ensure_ascii=False, default=label_text)
    return _escape_unstorable(str(value))


def _escape_unstorable(text: str) -> str:
    """Escape lone surrogates, which cannot be encoded, and NUL, which PostgreSQL cannot store."""
    if not text.isascii():
        text = text.encode("utf-8", "backslashreplace").decode()
    return text.replace("\0", "\\x00")


def _number_text(number: Decimal) -> str:
    """Write a number without trailing zeros, so that 7, 7.0 and 7.00 name the same series."""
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
