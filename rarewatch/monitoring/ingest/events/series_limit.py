"""Keeps the series of an events monitor under `max_series`, without stopping the count of the known ones."""

from dataclasses import replace

import numpy as np

from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.counts import Mask
from rarewatch.monitoring.series.table import NOT_FOUND, SeriesTable


def fit_under_max_series(
    readings: Readings, table: SeriesTable, occupied: Mask, max_series: int
) -> tuple[Readings, int]:
    """Leave out the new series that find no room, and count them.

    `occupied` marks the rows that have a place already.
    What room there is goes to the series with the most failures, and then to those with the most trials.
    """
    assert readings.trials is not None

    def is_new(rows: np.ndarray) -> Mask:
        return np.asarray((rows == NOT_FOUND) | ~np.append(occupied, False)[rows])

    new = np.flatnonzero(is_new(table.find(readings.keys)))
    room = max(max_series - int(occupied.sum()), 0)
    worst_first = new[
        np.lexsort((-readings.trials[new].astype(float), -readings.failures[new].astype(float)))
    ]
    kept = np.ones(len(readings.keys), dtype=bool)
    kept[worst_first[room:]] = False

    # A rejected row takes a place too. Without one it is still reported, but as a row of no series.
    keys = list(dict.fromkeys(each.key for each in readings.rejected if each.key is not None))
    new_rejected = np.flatnonzero(is_new(table.find(keys)))[max(room - len(new), 0) :]
    without_room = {keys[at] for at in new_rejected.tolist()}
    rejected = [replace(each, key=None) if each.key in without_room else each for each in readings.rejected]
    return replace(readings.only(kept), rejected=rejected), int((~kept).sum()) + len(without_room)
