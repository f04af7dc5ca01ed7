"""Compares a recount of a block with what was counted there before."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from rarewatch.monitoring.readings import Key, Readings
from rarewatch.monitoring.series.counts import Counts, as_counts
from rarewatch.monitoring.series.table import NOT_FOUND, SeriesTable


def late_gains(
    readings: Readings, table: SeriesTable, before: tuple[Counts, Counts], known_below: int | None
) -> Readings:
    """What each series has gained. What it has lost is ignored, since tables get purged."""
    assert readings.trials is not None
    # NOT_FOUND selects the value that is appended to each column.
    rows = table.find(readings.keys)
    failures, trials = (
        readings.failures - np.append(before[0], 0)[rows],
        readings.trials - np.append(before[1], 0)[rows],
    )
    absent = np.flatnonzero((before[1] != 0) & ~table.mask(rows[rows != NOT_FOUND]))
    if absent.size:
        # A database that ignores case may spell a group differently in each read. Its rows are not late.
        variants = defaultdict(list)
        for row in absent.tolist():
            variants[_folded(table.keys[row])].append(row)
        for at in np.flatnonzero((failures > 0) | (trials > 0)).tolist():
            for row in variants.pop(_folded(readings.keys[at]), ()):
                failures[at] -= before[0][row]
                trials[at] -= before[1][row]
    gained = (failures > 0) | (trials > 0)
    if known_below is not None:
        gained &= np.append(table["id"], known_below)[rows] < known_below
        readings = replace(readings, series_left_out=0)
    failures, trials = as_counts(np.maximum(failures, 0)), as_counts(np.maximum(trials, 0))
    return replace(readings, failures=failures, trials=trials).only(gained)


def _folded(key: Key) -> Key:
    return tuple(value.casefold() for value in key)
