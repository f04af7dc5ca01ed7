"""Reads times that have no zone in a source's `timezone`.

When clocks go back, an hour comes twice, and a time in it has two meanings. A counter's readings follow each
other, so the step back in a series' times shows where the second pass begins.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from rarewatch.monitoring.readings import Key
from rarewatch.monitoring.series.counts import Floats
from rarewatch.sources.rows.values import parse_time_text, time_column


def both_meanings(values: list[Any], timezone: str) -> tuple[Floats, Floats]:
    """Return the earlier and the later Unix time of each value, with the error codes of `time_column`."""
    zone, earlier = ZoneInfo(timezone), time_column(values)
    later = earlier.copy()
    for row in np.flatnonzero(earlier >= 0).tolist():
        if local := _without_zone(values[row]):
            first, second = (local.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
            # In the hour that spring skips, the first meaning is the higher one, and is used for both.
            earlier[row], later[row] = max(first, 0), max(first, second, 0)
    return earlier, later


class PolledTimes:
    """Reads the `time` column of one counter monitor, poll after poll.

    A time in the repeated hour is in the first pass, until its series steps back. So the time of a dead
    collector never moves on by an hour.
    """

    def __init__(self, timezone: str) -> None:
        self.timezone = timezone
        self._latest: dict[Key, float] = {}
        """The latest Unix time of each series that has been in the repeated hour."""

    def read(self, values: list[Any], keys: Sequence[Key]) -> Floats:
        times, later = both_meanings(values, self.timezone)
        repeated = np.flatnonzero(later > times).tolist()
        if not repeated:
            self._latest.clear()
        for row in repeated:
            latest = self._latest.get(keys[row], 0.0)
            if abs(later[row] - latest) < abs(times[row] - latest) and latest > times[row]:
                times[row] = later[row]
            self._latest[keys[row]] = max(latest, times[row])
        return times


def history_times(values: list[Any], keys: Sequence[Key], timezone: str) -> Floats:
    """Read the times of a counter's history. A time is NaN if the order of the rows leaves it in doubt."""
    times, later = both_meanings(values, timezone)
    hours = defaultdict(list)
    for row in np.flatnonzero(later > times).tolist():
        hours[keys[row], datetime.fromtimestamp(times[row], ZoneInfo(timezone)).year].append(row)
    for rows in hours.values():
        steps = np.diff(times[rows])
        # Rows that are sorted by local time never step back, and those that are not sorted do so often.
        if len(back := np.flatnonzero(steps < 0)) == 1:
            second_pass = rows[back[0] + 1 :]
            times[second_pass] = later[second_pass]
        else:
            times[rows] = np.nan
    return times


def _without_zone(value: object) -> datetime | None:
    if isinstance(value, str) and "-" in value:
        with suppress(ValueError):
            value = parse_time_text(value)
    if isinstance(value, datetime):
        return None if value.tzinfo else value
    return datetime.combine(value, time()) if isinstance(value, date) else None
