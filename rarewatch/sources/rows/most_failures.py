"""The most failures that a rejected row may have held."""

import math
from collections.abc import Container

from rarewatch.monitoring.readings import ANY_NUMBER, RejectReason
from rarewatch.sources.rows.values import FRACTIONAL, TOO_LARGE, real_column

NEVER_REACHED = 2**62
"""No counter gets this far, so a 64-bit ceiling can only mean unknown."""


def most_failures(value: object, failures: int, trials: int | None, placeholders: Container[int]) -> int:
    """For `events` and `snapshot`. `value` is the failures as given, and the counts may be error codes.

    `trials` is None if the query returns `successes`, which set no bound on the failures.
    """
    if trials is None or trials < 0:
        return failures if failures >= 0 else ANY_NUMBER
    if failures >= 0:
        return min(failures, trials) if failures in placeholders else failures
    if failures == FRACTIONAL:
        # A fraction may be a rate or a percentage, so rounding it up is not enough.
        return max(trials, math.ceil(real_column([value])[0]))
    return ANY_NUMBER if failures == TOO_LARGE and not trials else trials


def credible_total(failures: int, trials: int | None, reason: RejectReason) -> int:
    """A counter's failures in a rejected reading. 0 if they cannot be real, or may be another counter's."""
    is_possible = 0 <= failures < (NEVER_REACHED if trials is None or trials < 0 else trials)
    return failures if is_possible and reason not in (RejectReason.DUPLICATE, RejectReason.BAD_TIME) else 0
