"""The most failures that a rejected row of an `events` or `snapshot` monitor may have held."""

import math

from rarewatch.monitoring.readings import ANY_NUMBER
from rarewatch.sources.rows.values import FRACTIONAL, real_column


def most_failures(value: object, failures: int, trials: int | None) -> int:
    """`value` is the row's failures as the driver gave them. The two counts may be error codes.

    `trials` is None if the query returns `successes`, which set no bound on the failures.
    """
    if failures >= 0:
        return failures
    if trials is None or trials < 0:
        return ANY_NUMBER
    # A fraction may be a rate or a percentage, so rounding it up is not enough.
    return max(trials, math.ceil(real_column([value])[0]) if failures == FRACTIONAL else 0) or ANY_NUMBER
