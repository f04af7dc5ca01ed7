"""Finds a percentage in place of a count, and says how to convert it.

Such a history gets no verdict. If only its fractional rows were left out, it would be undecided, and a whole
percentage would pass for a count.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from statistics import median

from rarewatch.errors import RarewatchError
from rarewatch.monitoring.readings import RejectReason
from rarewatch.replay.rejections import Rejections
from rarewatch.replay.totals import Totals

QUERY_HINT = "If the monitor has no `source`, --query runs on DuckDB, which reads files: FROM 'history.csv'"

_NAME = re.compile(r"(?i)%|(?<![a-z])(?:pct|percent|percentage)(?![a-z])")
_NUMBER = re.compile(r"(\d{1,30}(?:[.,]\d{1,30})?(?:[eE]-\d\d?)?)\s*%?")
_STRAY = 0.05
"""Up to this share of a column's values may be fractions, and each is then only a bad row."""


def refuse_percentages(
    names: Sequence[str], rows: Sequence[Sequence[object]], mapping: Mapping[str, str]
) -> None:
    """Raise RarewatchError if the failures or the successes are no counts. `mapping` is that of --column."""
    theirs = {ours.lower(): name for ours, name in mapping.items()}
    for position, ours in enumerate(name.strip().lower() for name in names):
        if ours in ("failures", "successes"):
            name, values = theirs.get(ours, ours), [row[position] for row in rows]
            if holds_no_counts(name, values):
                raise RarewatchError(
                    f"{name} holds percentages, rates or averages. A verdict needs whole counts of {ours}.\n"
                    + conversion(name, values, theirs.get("trials", "trials"))
                )


def refuse_rejected_percentages(rejections: Rejections, totals: Totals) -> None:
    """The same for a monitor's own query, whose rows are seen only after they were checked."""
    if rejections.counts[RejectReason.FRACTIONAL] > _STRAY * (totals.samples().failures > 0).sum():
        raise RarewatchError(
            "the query returns fractions, and a verdict needs whole counts. The first: "
            f"{rejections.examples[RejectReason.FRACTIONAL]}\n"
            "For a percentage of successes with two decimals, select\n"
            "  least(trials, floor(trials * (100.005 - percentage) / 100)) AS failures"
        )


def is_named_as_percentage(name: str) -> bool:
    return _NAME.search(name) is not None


def holds_no_counts(name: str, values: Sequence[object]) -> bool:
    """Whether this column of failures or successes has percentages, rates or averages."""
    if is_named_as_percentage(name) and all(number <= 100 for number in _numbers(values)):
        return True
    others = [value for value in values if type(value) is not int]
    fractions = sum(number != int(number) for number in _numbers(others))
    fractions += sum(isinstance(value, str) and value.endswith("%") for value in others)
    # 0 and 100 are the usual percentages, so they are no sign of counts.
    return fractions > 0 and fractions > _STRAY * sum(n not in (0, 100) for n in _numbers(values))


def conversion(name: str, values: Sequence[object], trials: str) -> str:
    """Say how to compute the failures from this column, and from the column named `trials`."""
    numbers = list(_numbers(values)) or [Decimal(100)]
    of_success = median(numbers) > 50
    decimals = max(0, *(-int(number.normalize().as_tuple().exponent) for number in numbers))
    half, column, trials = Decimal("0.5").scaleb(-min(decimals, 9)), _in_sql(name), _in_sql(trials)
    if any(str(value).endswith("%") for value in values):
        column = f"CAST(replace({column}, '%', '') AS DOUBLE)"
    share = f"{100 + half:f} - {column}" if of_success else f"{column} + {half:f}"
    lines = [
        f"If {name} is the percentage of trials that {'succeed' if of_success else 'fail'}, select this in "
        "--query:",
        f"  least({trials}, floor({trials} * ({share}) / 100)) AS failures",
        f"The {half:f} adds the failures that a rounded percentage can hide.",
    ]
    if max(numbers) <= 1:
        lines.append("This is wrong if 1 stands for 100%. Then multiply the column by 100, and replay again.")
    if any(value in (None, "") for value in values):
        lines.append("Some rows have no value there. Leave them out with WHERE.")
    return "\n".join([*lines, QUERY_HINT])


def _numbers(values: Iterable[object]) -> Iterable[Decimal]:
    matches = filter(None, (_NUMBER.fullmatch(str(value)) for value in values))
    return (Decimal(match[1].replace(",", ".")) for match in matches)


def _in_sql(name: str) -> str:
    return name if name.isidentifier() else '"' + name.replace('"', '""') + '"'
