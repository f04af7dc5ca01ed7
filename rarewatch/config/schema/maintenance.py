"""The keys of an entry of `maintenance`."""

import re
from datetime import UTC, datetime
from typing import Annotated, Literal

from cronsim import CronSim, CronSimError
from pydantic import BeforeValidator, Field, WithJsonSchema

from rarewatch.config.schema import types as s
from rarewatch.config.schema.validation import Model

_EXAMPLE_TIME = "2026-03-01T22:00:00+01:00"
_TIME = r"(\d{4}-\d\d-\d\d)(?:[T ]+(\d\d:\d\d(?::\d\d(?:\.\d+)?)?))? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?"
_CRON_FIELDS = {
    "minute": "0 to 59",
    "hour": "0 to 23",
    "day-of-month": "1 to 31, and a day that its months have",
    "month": "1 to 12, or jan to dec",
    "day-of-week": "0 to 7, or sun to sat",
}
_CRON_NICKNAMES = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}


def _time(text: str) -> datetime:
    """The result has no zone if the text has none."""
    if not (match := re.fullmatch(_TIME, text.strip().upper())):
        raise ValueError(f"not a time; write it as {_EXAMPLE_TIME}, or with Z for UTC")
    day, clock, zone = match.groups("")
    try:
        time = datetime.fromisoformat(f"{day}T{clock or '00:00'}{zone.replace('UTC', 'Z')}")
    except ValueError:
        raise ValueError("no such day or time; write year-month-day, and hours from 00 to 23") from None
    if not 1970 < time.year < 3000:
        raise ValueError("the year is out of range; write one from 1971 to 2999")
    return time.replace(microsecond=0)


def _cron(text: str) -> str:
    rule = " ".join(text.lower().split())
    # Sunday is both 0 and 7, and only 7 can end a range such as sat-sun.
    rule = re.sub(r"(?<!sun)-sun\b", "-7", _CRON_NICKNAMES.get(rule, rule))
    if len(rule.split()) != len(_CRON_FIELDS):
        raise ValueError(
            "a cron rule has five fields; write minute, hour, day of month, month and day of week, "
            "as in `0 2 * * sun`"
        )
    try:
        first = next(CronSim(rule, datetime(2000, 1, 1, tzinfo=UTC)), None)
    except CronSimError as error:
        field = str(error).removeprefix("Bad ")
        raise ValueError(
            f"its {field.replace('-', ' ')} is wrong; write {_CRON_FIELDS[field]}, "
            "or *, a list, a rising range or a step"
        ) from None
    if first is None:
        raise ValueError("this rule never fires, because no date fits it; check its days and months")
    return rule


# Some editors read a time as text, and others as a date, for which JSON Schema has no type.
Time = Annotated[datetime, s._scalar(_time, {"not": {"type": ["array", "object", "null", "number"]}})]
Cron = Annotated[str, s._scalar(_cron)]
Counting = Annotated[
    Literal["exclude", "keep"],
    s._scalar(s._choice(("exclude", "keep"), "a way to count"), {"enum": ["exclude", "keep"]}),
]
Names = Annotated[
    list[s.Trimmed],
    Field(min_length=1),
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    WithJsonSchema({"type": ["string", "array"], "items": {"type": ["string", "number"]}, "minItems": 1}),
]


class MaintenanceModel(Model):
    """Planned work, once or again and again."""

    stand_ins = (("reason", "?"),)
    place = "in an entry of maintenance"

    reason: s.FilledText = Field(description="Why, for pages and reports.")
    start: Time | None = Field(None, alias="from", description=f"When it starts, as in {_EXAMPLE_TIME}.")
    until: Time | None = Field(None, description="When it ends. With cron, when the rule stops applying.")
    cron: Cron | None = Field(None, description="When it starts each time, as in 0 2 * * sun.")
    duration: s.PositiveDuration | None = Field(None, alias="for", description="How long it lasts.")
    timezone: s.Timezone | None = Field(
        None, description="Of cron, where the default is UTC, and of times without an offset."
    )
    monitors: Names | None = Field(None, description="The names of its monitors. Default: all.")
    match: dict[str, s.Text] = Field({}, description="The labels of its series. Default: every series.")
    counts: Counting = Field(
        "exclude", description="exclude leaves its failures and trials out; keep only holds alerts back."
    )
