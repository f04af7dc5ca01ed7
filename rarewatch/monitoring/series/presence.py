"""Keeps track of which series are present, which have stale data, and which have gone."""

from typing import NamedTuple

import numpy as np

from rarewatch.errors import RarewatchError
from rarewatch.monitoring.deadlines import Deadlines
from rarewatch.monitoring.readings import Key, Readings
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask
from rarewatch.monitoring.series.table import NOT_FOUND, SeriesTable
from rarewatch.settings import Monitor

_FORGET_LATE_BY = 1.02
"""Forgetting copies every column. So it waits until a series has been gone this many times `forget_after`,
and then takes all that are due."""


class TooManySeries(RarewatchError):
    """The monitor has no room for a poll's new series. It is raised before anything has changed."""


class Admitted(NamedTuple):
    """Where the series of one query's result are in the table."""

    rows: Indexes
    """The row of each usable reading, in the order of the readings."""
    rejected: Indexes
    came_back: Indexes
    """Series that had gone."""
    returned: Mask
    """Series with a usable or a rejected row."""


class Presence:
    """Knows when each series was last seen, and its threshold. Only this class writes those columns."""

    def __init__(self, monitor: Monitor, table: SeriesTable) -> None:
        self._monitor = monitor
        self._table = table
        table.declare("threshold", np.nan)
        table.declare_time("seen_at")
        table.declare_time("usable_at")
        table.declare_time("data_at", follows_clock=not monitor.reads_slices)
        table.declare_time("missing_since")
        table.declare_time("gone_at")

    @property
    def present(self) -> Mask:
        """The series that have not gone."""
        return np.isnan(self._table["gone_at"])

    @property
    def seen_at(self) -> Floats:
        """When each series was last returned, in a good row or a bad one."""
        return self._table["seen_at"]

    @property
    def data_at(self) -> Floats:
        """When each series last brought something new."""
        return self._table["data_at"]

    @property
    def thresholds(self) -> Floats:
        """Each series' own threshold, or else the monitor's."""
        own, shared = self._table["threshold"], self._monitor.threshold
        return own if shared is None else np.where(np.isnan(own), shared, own)

    def stale(self, now: float) -> Mask:
        recent = now - self._table["usable_at"] < self._monitor.stale_after
        return np.asarray(~recent | np.isnan(self.thresholds))

    def admit(self, readings: Readings, now: float) -> Admitted:
        """Note that these series were returned, and add those that are new to the table."""
        table = self._table
        rejected_keys = list(dict.fromkeys(r.key for r in readings.rejected if r.key is not None))
        rows, rejected = table.find(readings.keys), table.find(rejected_keys)
        unknown = rows == NOT_FOUND
        new: dict[Key, None] = dict.fromkeys(readings.keys[i] for i in np.flatnonzero(unknown).tolist())
        usable_new = len(new)
        new.update(dict.fromkeys(rejected_keys[i] for i in np.flatnonzero(rejected == NOT_FOUND).tolist()))
        if new:
            self._check_room(len(new))
            rows[unknown] = table.add(list(new))[:usable_new]
            rejected = table.find(rejected_keys)

        returned = table.mask(rows) | table.mask(rejected)
        came_back = returned & ~self.present
        table.assign("seen_at", returned, now)
        table.assign("gone_at", came_back, np.nan)
        table.assign("missing_since", returned & ~np.isnan(table["missing_since"]), np.nan)
        own = np.nan if readings.threshold is None else readings.threshold
        if readings.threshold is not None or not np.isnan(table["threshold"]).all():
            table.assign("threshold", rows, own)
        return Admitted(rows, rejected, np.flatnonzero(came_back), returned)

    def set_data_time(self, rows: Indexes | Mask, moment: float) -> None:
        """NaN makes the series count as new."""
        self._table.assign("data_at", rows, moment)

    def mark_usable(self, usable: Mask, now: float) -> None:
        """These series are counted up to date, so they will not be stale for `stale_after`."""
        self._table.assign("usable_at", usable, now)

    def mark_missing(self, returned: Mask, now: float) -> Floats:
        """Note which series a good poll left out. Returns for how long each has been missing, or NaN."""
        table = self._table
        missing = self.present & ~returned
        newly = missing & np.isnan(table["missing_since"])
        # An outage before this poll is no evidence that the series was absent.
        table.assign("missing_since", newly, np.maximum(self.seen_at[newly], now - self._monitor.every))
        return np.where(missing, now - table["missing_since"], np.nan)

    def mark_gone(self, gone: Mask, now: float) -> None:
        self._table.assign("gone_at", gone, now)

    def forget(self, now: float, needed: Mask) -> None:
        """Remove from the table the series that have been gone for `forget_after`, unless they are needed."""
        monitor, gone_for = self._monitor, np.where(needed, np.nan, now - self._table["gone_at"])
        candidates = np.sort(gone_for[~np.isnan(gone_for)])
        limit = monitor.forget_after
        if candidates.size > monitor.max_series:
            # Labels that never repeat would otherwise fill the memory long before `forget_after`.
            limit = min(limit, candidates[monitor.max_series // 2])
        if candidates.size and (limit < monitor.forget_after or candidates[-1] >= limit * _FORGET_LATE_BY):
            self._table.forget(gone_for >= limit)

    def stale_deadlines(self) -> Deadlines:
        yield self._table["usable_at"] + self._monitor.stale_after

    def forget_deadlines(self) -> Deadlines:
        yield self._table["gone_at"] + self._monitor.forget_after * _FORGET_LATE_BY

    def _check_room(self, new: int) -> None:
        """A monitor without slices gets all its series in each result, so its source has checked already."""
        monitor, total = self._monitor, int(self.present.sum()) + new
        if monitor.reads_slices and total > monitor.max_series:
            raise TooManySeries(
                f"the windows would hold {total:,} series, over max_series ({monitor.max_series:,}); "
                "group by fewer labels, or raise max_series"
            )
