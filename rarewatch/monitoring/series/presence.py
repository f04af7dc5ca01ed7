"""Keeps track of which series are present, which have stale data, and which have gone."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rarewatch.monitoring.deadlines import Deadlines
from rarewatch.monitoring.quality import Incident, Incidents
from rarewatch.monitoring.readings import Key, Readings
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask
from rarewatch.monitoring.series.table import NOT_FOUND, SeriesTable
from rarewatch.settings import Monitor

_FORGET_LATE_BY = 1.02
"""Forgetting copies every column. So it waits until a series has been gone this many times `forget_after`,
and then takes all that are due."""


class Admitted(NamedTuple):
    """Where the series of one query's result are in the table."""

    rows: Indexes
    """The row of each usable reading, in the order of the readings."""
    rejected: Indexes
    came_back: Indexes
    """Series that had gone."""
    returned: Mask
    """Series with a usable or a rejected row."""
    incidents: Incidents
    """The rejected series, by reason."""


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
    def missing_since(self) -> Floats:
        """Since when good polls have lacked each series. NaN for one that they return."""
        return self._table["missing_since"]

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
            rows[unknown] = table.add(list(new))[:usable_new]
            rejected = table.find(rejected_keys)

        returned = table.mask(rows) | table.mask(rejected)
        came_back = returned & ~self.present
        self.mark_returned(returned, now)
        own = np.nan if readings.threshold is None else readings.threshold
        if readings.threshold is not None or not np.isnan(table["threshold"]).all():
            table.assign("threshold", rows, own)
        return Admitted(rows, rejected, np.flatnonzero(came_back), returned, self.rejections(readings))

    def mark_returned(self, returned: Mask, now: float) -> None:
        table = self._table
        table.assign("seen_at", returned, now)
        table.assign("gone_at", returned & ~self.present, np.nan)
        table.assign("missing_since", returned & ~np.isnan(self.missing_since), np.nan)

    def set_thresholds(self, chosen: Mask, thresholds: Floats) -> None:
        """`thresholds` has a place for every row. Only one that differs from the monitor's is kept."""
        own, old = (
            np.where(thresholds == self._monitor.threshold, np.nan, thresholds),
            self._table["threshold"],
        )
        changed = chosen & (own != old) & ~(np.isnan(own) & np.isnan(old))
        self._table.assign("threshold", changed, own[changed])

    def set_missing(self, since: Floats) -> None:
        """Say since when each series has been missing, or NaN. One that was missing keeps its time."""
        changed = self.present & (np.isnan(since) != np.isnan(self.missing_since))
        self._table.assign("missing_since", changed, since[changed])

    def set_data_time(self, rows: Indexes | Mask, moment: float | Floats) -> None:
        """NaN makes the series count as new."""
        self._table.assign("data_at", rows, moment)

    def mark_usable(self, usable: Mask, now: float) -> None:
        """These series are counted up to date, so they will not be stale for `stale_after`."""
        self._table.assign("usable_at", usable, now)

    def withdraw(self, unusable: Mask) -> None:
        """Make these series stale at once."""
        self._table.assign("usable_at", unusable, np.nan)

    def mark_missing(self, absent: Mask, now: float) -> Floats:
        """Note the series that a good poll lacked. Returns for how long each has been missing, or NaN."""
        missing = self.present & absent
        newly = missing & np.isnan(self.missing_since)
        # An outage before this poll is no evidence that the series was absent.
        since = np.maximum(self.seen_at[newly], now - self._monitor.every)
        self._table.assign("missing_since", newly, since)
        return np.where(missing, now - self.missing_since, np.nan)

    def mark_gone(self, gone: Mask, now: float) -> None:
        self._table.assign("gone_at", gone, now)

    def due_to_forget(
        self, now: float, needed: Mask, in_open_periods: Callable[[], tuple[Mask, Mask]]
    ) -> Mask:
        """The gone series to remove from the table. Needed ones stay, unless there are too many.

        `in_open_periods` gives the series with trials, and those with failures, in a calendar window.
        """
        monitor, gone_for = self._monitor, now - self._table["gone_at"]
        due, gone = np.zeros(self._table.size, dtype=bool), np.flatnonzero(~np.isnan(gone_for))
        if not gone.size:
            return due
        has_trials, has_failures = in_open_periods()
        unneeded = ~has_trials & ~needed
        if (gone_for[unneeded] >= monitor.forget_after * _FORGET_LATE_BY).any():
            due = unneeded & (gone_for >= monitor.forget_after)
        if gone.size > monitor.max_series:
            # Labels that never repeat would fill the memory. Keep half as many: those with failures first.
            due[gone[np.lexsort((gone_for[gone], ~has_failures[gone]))[monitor.max_series // 2 :]]] = True
        return due

    def stale_deadlines(self) -> Deadlines:
        yield self._table["usable_at"] + self._monitor.stale_after

    def forget_deadlines(self) -> Deadlines:
        yield self._table["gone_at"] + self._monitor.forget_after * _FORGET_LATE_BY

    def rejections(self, readings: Readings) -> Incidents:
        """The rejected rows of the series in the table, by reason."""
        keys = defaultdict(list)
        for each in readings.rejected:
            if each.key is not None and each.key in self._table:
                keys[Incident("rejected", each.reason)].append(each.key)
        found = {
            incident: np.unique(self._table.find(own), return_counts=True) for incident, own in keys.items()
        }
        return {incident: (rows, counts.astype(float)) for incident, (rows, counts) in found.items()}
