"""Which series are there, which have stale data, and which have gone."""

import numpy as np

from rarewatch.errors import RarewatchError
from rarewatch.monitoring.readings import Key, Readings
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.settings import Monitor

FORGETTING_WAITS = 1.02
"""Forgetting copies every column, so it waits until the oldest has been gone this many `forget_after`s."""


class TooManySeries(RarewatchError):
    """Raised before anything has changed."""


def thresholds(monitor: Monitor, table: SeriesTable) -> Floats:
    own = table["threshold"]
    return own if monitor.threshold is None else np.where(np.isnan(own), monitor.threshold, own)


class Presence:
    def __init__(self, monitor: Monitor, table: SeriesTable) -> None:
        self._monitor = monitor
        self._table = table
        table.declare("threshold", np.nan)
        table.declare_time("seen_at")  # returned, in a good row or a bad one
        table.declare_time("usable_at")  # known to be counted up to date
        table.declare_time("data_at", monitor.kind != "events")  # brought something new
        table.declare_time("missing_since")
        table.declare_time("gone_at")

    @property
    def here(self) -> Mask:
        return np.isnan(self._table["gone_at"])

    def stale(self, now: float) -> Mask:
        recent = now - self._table["usable_at"] < self._monitor.stale_after
        return np.asarray(~recent | np.isnan(thresholds(self._monitor, self._table)))

    def admit(self, readings: Readings, now: float) -> tuple[Indexes, Indexes, Indexes]:
        """The rows of the usable readings, of the rejected ones, and of series that had gone and are back."""
        table = self._table
        rejected_keys = list(dict.fromkeys(r.key for r in readings.rejected if r.key is not None))
        rows, rejected = table.find(readings.keys), table.find(rejected_keys)
        new: dict[Key, None] = dict.fromkeys(readings.keys[i] for i in np.flatnonzero(rows < 0).tolist())
        usable_new = len(new)
        new.update(dict.fromkeys(rejected_keys[i] for i in np.flatnonzero(rejected < 0).tolist()))
        if new:
            self._check_room(len(new))
            rows[rows < 0] = table.add(list(new))[:usable_new]
            rejected = table.find(rejected_keys)

        returned = table.mask(rows) | table.mask(rejected)
        back = returned & ~self.here
        table.assign("seen_at", returned, now)
        table.assign("gone_at", back, np.nan)
        table.assign("missing_since", returned & ~np.isnan(table["missing_since"]), np.nan)
        own = np.nan if readings.threshold is None else readings.threshold
        if readings.threshold is not None or not np.isnan(table["threshold"]).all():
            table.assign("threshold", rows, own)
        return rows, rejected, np.flatnonzero(back)

    def see_off(self, now: float, returned: Mask, holds_counts: Mask) -> Mask:
        """Note the series that a good poll did not return, and give those that have now gone."""
        table = self._table
        missing = self.here & ~returned
        if self._monitor.kind == "events":
            gone = missing & ~holds_counts
        else:
            # An outage before this poll is no evidence that the series was absent.
            fresh = missing & np.isnan(table["missing_since"])
            table.assign(
                "missing_since", fresh, np.maximum(table["seen_at"][fresh], now - self._monitor.every)
            )
            gone = missing & (now - table["missing_since"] >= self._monitor.stale_after)
        table.assign("gone_at", gone, now)
        return gone

    def forget(self, now: float, needed: Mask) -> None:
        """Drop series gone for `forget_after`, in batches."""
        monitor, gone_for = self._monitor, np.where(needed, np.nan, now - self._table["gone_at"])
        candidates = np.sort(gone_for[~np.isnan(gone_for)])
        limit = monitor.forget_after
        if candidates.size > monitor.max_series:
            # Labels that never repeat would otherwise fill the memory long before `forget_after`.
            limit = min(limit, candidates[monitor.max_series // 2])
        if candidates.size and (limit < monitor.forget_after or candidates[-1] >= limit * FORGETTING_WAITS):
            self._table.forget(gone_for >= limit)

    def _check_room(self, new: int) -> None:
        """Other kinds return all their series in each poll, so there the source has already checked."""
        monitor, total = self._monitor, int(self.here.sum()) + new
        if monitor.kind == "events" and total > monitor.max_series:
            raise TooManySeries(
                f"the windows would hold {total:,} series, over max_series ({monitor.max_series:,}); "
                "group by fewer labels, or raise max_series"
            )
