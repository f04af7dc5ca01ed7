"""What a series' page shows of the failures that rejected rows may have held."""

from dataclasses import replace
from functools import partial

import numpy as np

from rarewatch.display import format_time
from rarewatch.monitoring.limits import limits, widened
from rarewatch.monitoring.snapshot import Trend
from rarewatch.monitoring.windows.doubtful_rows import DoubtfulRows
from rarewatch.monitoring.windows.periods import period_at
from rarewatch.web.series_status import SeriesWindow


def doubtful_cure(series: SeriesWindow) -> str | None:
    """Say when the window's rejected rows were, and what to do."""
    if not series.doubtful or not series.has_limits:
        return None
    snapshot = series.snapshot
    if snapshot.monitor.kind == "snapshot":
        return "Mend the rejected rows, or the query."
    own = _rows_of(series).counting(_edge(series, snapshot.counted_to))
    if snapshot.monitor.kind == "counter":
        cure = "Their failures were never counted. If they are wrong, leave that time out with `maintenance`."
    elif own.end.max() + snapshot.monitor.recount > snapshot.taken_at:
        cure = "Mend them within `recount`, or leave their time out with `maintenance`."
    else:
        cure = "They will not be read again. To end the doubt, leave their time out with `maintenance`."
    return (
        f"The rejected rows lie between {format_time(own.start.min())} and {format_time(own.end.max())}. "
        + cure
    )


def with_doubtful(trend: Trend, series: SeriesWindow) -> Trend:
    """The trend, with upper limits that allow for the rows that each of its points lacks."""
    if not (own := _rows_of(series)) or not trend.time.size:
        return trend
    monitor, doubtful = series.snapshot.monitor, np.zeros(len(trend.time))
    if monitor.kind == "snapshot":
        # No sample is kept of a doubtful snapshot, so only the present can be one.
        doubtful[trend.time >= series.snapshot.counted_to] = series.doubtful
    else:
        doubtful[:] = [own.counting(_edge(series, at), at).failures.astype(float).sum() for at in trend.time]
    limits_of = partial(limits, monitor, series.columns.window)
    return replace(trend, upper=widened(limits_of, trend.failures, trend.trials, doubtful, trend.upper))


def _rows_of(series: SeriesWindow) -> DoubtfulRows:
    rows = series.snapshot.doubtful_rows
    return rows.only(rows.id == series.snapshot.ids[series.row])


def _edge(series: SeriesWindow, end: float) -> float:
    """Where the window began when it ended at `end`."""
    window, period = series.columns.window, series.columns.period
    if period:
        timezone = series.snapshot.monitor.timezone
        return period[0] if end >= period[0] else period_at(end, window.name, timezone)[0]
    return end - (window.length or np.inf)
