"""Runs a query on other slices of time, to find the rows that its polls would misplace or miss."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

from rarewatch.dburl import backend_of
from rarewatch.monitoring.readings import Readings
from rarewatch.settings import Monitor
from rarewatch.sources.base import Finding, Source, Span
from rarewatch.sources.errors import ResultTooLarge, SourceError, SourceTimeout
from rarewatch.sources.rows.column_findings import CLOCK_SLACK
from rarewatch.sources.rows.values import FINER_UNITS
from rarewatch.sources.sql.query import code_of, fill_in, parameters_in
from rarewatch.sources.sql.source_type import ZONED_BACKENDS, SqlSettings

_HOUR, _DAY = 3600, 86400
_MAKES_ROWS = re.compile(r"(?i)\b(?:generate_\w+|range|sequence|numbers)\s*\(|\brecursive\b|\bseq_\d")
_FURTHEST_ZONE = 14
"""The most hours by which a local time is ahead of UTC."""
_STARTER_DATA = 1381454692
"""The `application_id` of the starters' simulated databases, whose rows run into the future on purpose."""


def zone_cure(settings: SqlSettings) -> str:
    """Say what to do about a column that holds local time."""
    if backend_of(settings.url) not in ZONED_BACKENDS:
        return "If the column holds local time, convert it to UTC in the query."
    if settings.timezone != "UTC":
        return f"Check that the column's times are in {settings.timezone}, the source's `timezone`."
    return (
        "If the column holds local time, give the source its `timezone`, as in `timezone: Europe/Amsterdam`."
    )


class SliceProbes:
    """The further queries of `rarewatch check` for one monitor that reads slices."""

    def __init__(self, source: Source, settings: SqlSettings, monitor: Monitor, now: float) -> None:
        self._source, self._settings, self._monitor = source, settings, monitor
        self._backend = backend_of(settings.url)
        self._uses_epochs = not parameters_in(monitor.query, self._backend) & {"start", "end"}
        self._now = int(now)

    def findings(self, recent: Readings) -> Iterator[Finding]:
        """`recent` is the result for the latest slice. A probe that fails finds nothing."""
        with suppress(SourceError):
            yield from self._future_rows()
        if not _has_traffic(recent):
            yield from self._time_unit()

    def _future_rows(self) -> Iterator[Finding]:
        end = self._now + (_FURTHEST_ZONE + 1) * _HOUR
        if not self._finds_rows((self._now + CLOCK_SLACK, end)) or self._is_starter_data():
            return
        if self._finds_rows((end + 400 * _DAY, end + 401 * _DAY)):
            # The query gives trials for any slice, as when it computes them from the slice's length.
            return
        hours = bisect_left(
            range(_FURTHEST_ZONE + 1),
            True,
            key=lambda hour: not self._finds_rows((self._now + hour * _HOUR + _HOUR // 2, end)),
        )
        if hours > _FURTHEST_ZONE:
            yield Finding(
                "future_rows",
                f"Some rows lie more than {_FURTHEST_ZONE}h in the future, which no time zone explains. "
                "Unless they are plans, such as a schedule, check the clock of what writes them.",
            )
            return
        ahead = f"about {hours}h" if hours else "minutes"
        cure = zone_cure(self._settings)
        if self._uses_epochs and self._backend in ZONED_BACKENDS:
            written = (
                "unixepoch(:start) and unixepoch(:end)" if self._backend == "sqlite" else ":start and :end"
            )
            cure += f" Compare a local time with {written}, because the `_epoch` forms know no zone."
        yield Finding(
            "future_rows",
            f"Some rows lie in the future, by {ahead}, so the windows would hold the wrong time. {cure} "
            "Otherwise, check the clock of what writes them.",
        )

    def _time_unit(self) -> Iterator[Finding]:
        if not self._uses_epochs and self._backend not in ("postgresql", "duckdb"):
            return
        if _MAKES_ROWS.search(code_of(self._monitor.query, self._backend)):
            # A slice in a finer unit is far wider, and such a query would make a row for each step of it.
            return
        # Try a short slice first. A long one finds older rows too, but may be slow.
        for length, (unit, size) in product((_HOUR, 365 * _DAY), FINER_UNITS.items()):
            try:
                found = self._finds_rows((self._now - length, self._now), self._query_in_unit(size))
            except SourceTimeout:
                return
            except SourceError:
                # A time in this unit may be out of the database's range.
                continue
            if found:
                yield Finding(
                    "time_unit",
                    f"The rows' times are in {unit}, not in seconds. Compare the column itself with "
                    f"`:start_epoch * {size}` and `:end_epoch * {size}`.",
                )
                return

    def _query_in_unit(self, size: int) -> str:
        values = {}
        for edge in ("start", "end"):
            values[f"{edge}_epoch"] = f"(:{edge}_epoch * {size})"
            values[edge] = f"to_timestamp(:{edge}_epoch * {size})"
        return fill_in(self._monitor.query, self._backend, values)

    def _finds_rows(self, span: Span, query: str | None = None) -> bool:
        try:
            return _has_traffic(
                self._source.read(replace(self._monitor, query=query or self._monitor.query), span)
            )
        except ResultTooLarge:
            return True

    def _is_starter_data(self) -> bool:
        if self._backend != "sqlite":
            return False
        return self._source.fetch("SELECT * FROM pragma_application_id")[1] == [(_STARTER_DATA,)]


def _has_traffic(readings: Readings) -> bool:
    if readings.is_history and readings.keys:
        return True
    return bool(readings.rejected) or (readings.trials is not None and bool(readings.trials.any()))
