"""What `rarewatch check` has to say about the types and times in the columns of a result."""

from collections.abc import Iterator

from rarewatch.display import format_duration
from rarewatch.monitoring.readings import Readings, RejectReason
from rarewatch.settings import Monitor
from rarewatch.sources.base import Finding
from rarewatch.sources.rows.collector import RowCollector
from rarewatch.sources.rows.layout import find_columns
from rarewatch.sources.rows.precision import DOUBLE
from rarewatch.sources.rows.values import count_column, finer_time_unit

CLOCK_SLACK = 300
"""Seconds by which a row may be ahead of our clock before it is called a row in the future."""
_SEARCHED_ROWS = 1000


def coarse_type_findings(monitor: Monitor, result: RowCollector, readings: Readings) -> Iterator[Finding]:
    """Warn of a coarse type before its counts are high enough to be rounded."""
    positions = find_columns(monitor, result.names)
    for name in ("failures", "trials", "successes"):
        coarse = result.coarse_types.get(positions.get(name, -1))
        is_rejected = name == "failures" and monitor.kind == "counter"
        if is_rejected and any(each.reason is RejectReason.IMPRECISE for each in readings.rejected):
            coarse = coarse or DOUBLE
        if coarse is None:
            continue
        highest = count_column([row[positions[name]] for row in result.rows]).max(initial=0)
        outcome = "are rejected as `imprecise`" if is_rejected else "are counted as rounded"
        yield Finding(
            "coarse_type",
            f"The type of `{name}` is {coarse.name}, which rounds counts from {coarse.rounds_from:,} on. "
            f"Such rows {outcome}. To get exact counts, {coarse.cure(highest)}.",
        )


def time_findings(
    monitor: Monitor, result: RowCollector, readings: Readings, now: float, zone_cure: str
) -> Iterator[Finding]:
    """Look at a counter's `time` column. `zone_cure` says what to do if it holds local time."""
    if readings.time is None:
        if readings.trial_rate is not None and any(rule.when == "surge" for rule in monitor.rules):
            yield Finding(
                "rate_without_time",
                "The query returns `trial_rate` and no `time`. If the table is written less often than it is "
                f"polled (`every: {format_duration(monitor.every)}`), the failures of several polls are set "
                "against one poll's trials, which makes false surges. Return the time of each reading as "
                "`time`. If the rows are always up to date, the database's present time will do.",
            )
        return
    column = find_columns(monitor, result.names)["time"]
    units = (finer_time_unit(row[column]) for row in result.rows[:_SEARCHED_ROWS])
    if unit := next(filter(None, units), None):
        yield Finding(
            "time_unit",
            f"The `time` column is in {unit[0]}, and rarewatch reads seconds. Divide it by {unit[1]}.0.",
        )
    if (ahead := readings.time.max(initial=0) - now) > CLOCK_SLACK:
        yield Finding(
            "future_rows",
            f"The `time` of some rows is up to {format_duration(round(ahead / 60) * 60)} in the future. "
            f"{zone_cure} Otherwise, check the clock of what writes them.",
        )
