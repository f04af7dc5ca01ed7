"""The rules that turn a result's rows into readings. A bad row is left out with its reason."""

from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from itertools import compress
from operator import eq
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarewatch.display import format_labels, format_time
from rarewatch.monitoring.readings import Key, Readings, Rejection, RejectReason
from rarewatch.monitoring.series.counts import Counts, Indexes, Mask, as_counts, count, greatest, sum_by
from rarewatch.settings import Monitor
from rarewatch.sources.base import Span
from rarewatch.sources.errors import ResultTooLarge
from rarewatch.sources.rows.labels import MAX_LABEL_LENGTH, label_column, label_text
from rarewatch.sources.rows.last_keys import LastKeys
from rarewatch.sources.rows.layout import DENOMINATORS, find_columns, key_columns
from rarewatch.sources.rows.local_times import PolledTimes, both_meanings
from rarewatch.sources.rows.most_failures import credible_total, most_failures
from rarewatch.sources.rows.precision import DOUBLE, CoarseType
from rarewatch.sources.rows.values import (
    NULL,
    REASONS,
    count_column,
    epoch_column,
    finer_time_unit,
    real_column,
    time_column,
)

ArraysByName = dict[str, NDArray[Any]]

_BLOCK = 512
"""Rows to split into columns at a time. A block this small stays in the CPU cache for all the steps."""
_CLEAR_OF_THE_OTHER_PASS = 1800
"""When an hour comes twice, readings that span less than this cannot be taken for the other pass."""
_CAME_TWICE = -100
"""An error code for times, beside those of `values.py`."""
_COUNTS = ("failures", "trials", "successes")
_CONVERTERS: dict[str, Callable[[list[Any]], NDArray[Any]]] = {
    **dict.fromkeys(_COUNTS, count_column),
    "trial_rate": real_column,
    "threshold": real_column,
    "time": time_column,
    "epoch": epoch_column,
}
_CURES = {
    RejectReason.NULL: "filter the row out, or use COALESCE if NULL really means 0",
    RejectReason.NOT_A_NUMBER: "return a number",
    RejectReason.NEGATIVE: "it cannot be negative; look for a signed column that overflowed",
    RejectReason.FRACTIONAL: "return a whole count, not a rate or an average",
    RejectReason.TOO_LARGE: "nothing real passes 1e30; filter out placeholder values",
    RejectReason.FAILURES_ABOVE_TRIALS: "trials must include the failures, or else name them `successes`",
    RejectReason.DUPLICATE: "add the column that tells the rows apart to `labels` or `sum_over`",
    RejectReason.BAD_THRESHOLD: "return a rate strictly between 0 and 1, or NULL for the monitor's own",
    RejectReason.BAD_TIME: "return a timestamp, ISO 8601 text or Unix seconds (not milliseconds)",
    RejectReason.LABEL_TOO_LONG: f"shorten it to {MAX_LABEL_LENGTH:,} characters in the query",
    RejectReason.SATURATED: "a counter that reads this is stuck, or means unknown; clear the counter, "
    "or set `ceiling: none` if the count is real",
}


def to_readings(
    monitor: Monitor,
    names: Sequence[str],
    rows: Sequence[Sequence[object]],
    coarse_types: Mapping[int, CoarseType] | None = None,
    local_times: PolledTimes | None = None,
    span: Span | None = None,
    last_keys: LastKeys | None = None,
) -> Readings:
    """Check the rows and turn them into readings.

    `coarse_types` is by the position of the column. Without `local_times`, a time without a zone is UTC.
    `span` is the slice of time that the rows were read for. The caller keeps `last_keys` from poll to
    poll. Most results have the labels of the one before, and those need no second check.
    Raises SourceError if the columns do not fit the monitor, or if there are more than `max_series` series.
    """
    positions = find_columns(monitor, names)
    checker = _RowChecker(monitor, positions, rows, last_keys.keys if last_keys else [])
    duplicates, counter = checker.has_duplicates(), None
    if last_keys and not checker.has_last_keys:
        last_keys.keys = [] if duplicates or checker.rejected else checker.keys.copy()
    if local_times and "time" in checker.columns:
        checker.read_local_times(local_times, duplicates)
    checker.check_counts((coarse_types or {}).get(positions["failures"]))
    checker.check_thresholds()
    checker.check_times(span)
    if duplicates and monitor.kind == "counter":
        keys, counter, columns = checker.rows_by_counter()
    else:
        keys, columns = checker.usable_rows()
    if monitor.kind != "counter":
        if "successes" in columns:
            columns["trials"] = as_counts(columns.pop("successes") + columns["failures"])
        if duplicates:
            keys, columns = _sum_duplicates(keys, columns, monitor.threshold)
    if len(keys) > monitor.max_series:
        raise too_many_counters(monitor) if monitor.kind == "counter" else too_many_series(monitor.max_series)
    fields: dict[str, Any] = columns
    return Readings(
        keys, **fields, rejected=checker.rejected, counter=counter, is_history=monitor.has_history
    )


def too_many_counters(monitor: Monitor) -> ResultTooLarge:
    return ResultTooLarge(
        f"the result has more than {monitor.max_series:,} counters; select fewer, or raise `max_series`"
    )


def too_many_series(most_rows: int) -> ResultTooLarge:
    return ResultTooLarge(
        f"the result has more than {most_rows:,} rows; "
        "GROUP BY the labels, use fewer labels, or raise `max_series`"
    )


class _RowChecker:
    """Holds a result as columns, and tracks which rows are usable. A row is rejected for its first fault."""

    def __init__(
        self,
        monitor: Monitor,
        positions: dict[str, int],
        rows: Sequence[Sequence[object]],
        last_keys: list[Key],
    ) -> None:
        """`last_keys` are known to be distinct and not too long."""
        self.monitor = monitor
        self._names = key_columns(monitor)
        self.keys: list[Key] = []
        self.usable = np.ones(len(rows), dtype=bool)
        self.rejected: list[Rejection] = []
        self.values: dict[str, list[Any]] = {
            name: [] for name in _CONVERTERS if name in positions and name not in self._names
        }
        self._last_keys = last_keys
        self.has_last_keys = len(last_keys) == len(rows) and bool(self._names)
        for start in range(0, len(rows), _BLOCK):
            block = list(zip(*rows[start : start + _BLOCK], strict=True))
            for name, values in self.values.items():
                values += block[positions[name]]
            self._add_keys([label_column(block[positions[name]]) for name in self._names], len(block[0]))
        self.columns = {name: _CONVERTERS[name](values) for name, values in self.values.items()}

    def _add_keys(self, labels: list[Sequence[str]], size: int) -> None:
        start, reason = len(self.keys), RejectReason.LABEL_TOO_LONG
        same = self._last_keys[start : start + size]
        if self.has_last_keys and all(map(eq, zip(*labels, strict=True), same)):
            self.keys += same
            return
        self.has_last_keys = False
        self.keys += zip(*labels, strict=True) if labels else [()] * size
        for name, column in zip(self._names, labels, strict=True):
            if max(map(len, column)) > MAX_LABEL_LENGTH:
                for row, label in enumerate(column, start):
                    if len(label) > MAX_LABEL_LENGTH and self.usable[row]:
                        self.usable[row] = False
                        message = f"{name} is {_format_value(label)}; {_CURES[reason]}"
                        self.rejected.append(Rejection(None, reason, message))

    def check_counts(self, type_of_failures: CoarseType | None) -> None:
        denominator = next(name for name in DENOMINATORS if name in self.columns)
        failures, other = self.columns["failures"], self.columns[denominator]
        if self.monitor.kind != "counter":
            # SUM over no rows is NULL, which here means that nothing happened.
            empty_sum = (failures == NULL) & ((other == NULL) | (other == 0))
            failures[empty_sum] = other[empty_sum] = 0
        for name in ("failures", denominator):
            if count(self.columns[name] < 0):
                for code, reason in REASONS.items():
                    self.reject_values(name, self.columns[name] == code, reason)
        if self.monitor.kind == "counter" and failures.size:
            highest = greatest(failures)
            self._reject_saturated(failures, highest)
            if highest >= (type_of_failures or DOUBLE).rounds_from:
                self._reject_imprecise(failures, type_of_failures)
        if denominator == "trials" and not (self.monitor.kind == "counter" and self.monitor.wrap):
            for row in self._mark_unusable(failures > other):
                fault = f"{failures[row]} failures in {other[row]} trials"
                self._reject(row, RejectReason.FAILURES_ABOVE_TRIALS, fault)

    def _reject_saturated(self, failures: Counts, highest: int) -> None:
        for ceiling in self.monitor.ceilings:
            if ceiling <= highest:
                self.reject_values("failures", failures == ceiling, RejectReason.SATURATED)

    def _reject_imprecise(self, failures: Counts, declared: CoarseType | None) -> None:
        """Reject a running total of failures that is too high for its type to show one more.

        Elsewhere rounding is harmless. It changes a count of trials, or the failures of a slice or a
        snapshot, by a tiny share. But it can hide the whole of a counter's increase in failures.
        """
        coarse, values = declared or DOUBLE, self.values["failures"]
        for row in np.flatnonzero((failures >= coarse.rounds_from) & self.usable).tolist():
            if declared or isinstance(values[row], float):
                self.usable[row] = False
                fault = (
                    f"failures is {_format_value(values[row])}, and {coarse.name} cannot show one more "
                    f"from {coarse.rounds_from:,} on"
                )
                self._reject(row, RejectReason.IMPRECISE, fault, coarse.cure(failures[row]))

    def read_local_times(self, local_times: PolledTimes, has_duplicates: bool) -> None:
        """A time in an hour that came twice is left in doubt, unless the polls show which pass it is in."""
        values = self.values["time"]
        if has_duplicates or self.monitor.has_history:
            times, later = both_meanings(values, local_times.timezone)
            known = times[times >= 0]
            if self.monitor.has_history or (known.size and _spread(known) >= _CLEAR_OF_THE_OTHER_PASS):
                self.columns["time"] = np.where(later > times, _CAME_TWICE, times)
                return
        self.columns["time"] = local_times.read(values, self.keys)

    def check_times(self, span: Span | None) -> None:
        if (times := self.columns.get("time")) is None:
            return
        values = self.values["time"]
        for row in self._mark_unusable(times == _CAME_TWICE):
            fault = f"time is {values[row]}, which came twice when the clocks went back"
            self._reject(row, RejectReason.BAD_TIME, fault, "store times in UTC, or with their offsets")
        for row in self._mark_unusable(times < 0):
            unit = finer_time_unit(values[row])
            cure = f"that is in {unit[0]}; divide it by {unit[1]}.0 in the query" if unit else None
            self._reject(row, RejectReason.BAD_TIME, f"time is {_format_value(values[row])}", cure)
        if span:
            # An earlier time does no harm: the reading is late, or was counted before.
            for row in self._mark_unusable(times > span[1]):
                fault = f"time is {_format_value(values[row])}, but :end was {format_time(span[1])}"
                cure = "return the column that is compared with :start and :end as `time`, in the same zone"
                self._reject(row, RejectReason.BAD_TIME, fault, cure)

    def check_thresholds(self) -> None:
        if (thresholds := self.columns.get("threshold")) is None:
            return
        null = thresholds == NULL
        outside = (thresholds <= 0) | (thresholds >= 1)
        self.reject_values("threshold", outside & ~null, RejectReason.BAD_THRESHOLD)
        if self.monitor.threshold is None:
            cure = "give the monitor a `threshold` for such rows"
            for row in self._mark_unusable(null):
                self._reject(row, RejectReason.BAD_THRESHOLD, "threshold is NULL", cure)
        thresholds[null] = np.nan

    def has_duplicates(self) -> bool:
        if self.has_last_keys:
            return False
        # Sorting hashes is far quicker than filling a set of a million keys, and nearly always enough.
        if len(self.keys) > _BLOCK:
            hashes = np.sort(np.fromiter(map(hash, self.keys), np.int64, len(self.keys)))
            if not count(hashes[1:] == hashes[:-1]):
                return False
        return len(set(self.keys)) < len(self.keys)

    def rows_by_counter(self) -> tuple[list[Key], Indexes | None, ArraysByName]:
        """The usable rows in the order that `Readings` asks for, with each row's place in the keys."""
        places = {key: place for place, key in enumerate(dict.fromkeys(self.keys))}
        counter = np.fromiter(map(places.__getitem__, self.keys), np.int64, len(self.keys))
        time = self.columns.get("time", np.zeros(len(counter)))
        order = np.lexsort((time, counter))
        self._drop_duplicates(order, (np.diff(counter[order]) == 0) & (np.diff(time[order]) == 0))
        order = order[self.usable[order]]
        is_last = np.diff(counter[order], append=-1) != 0
        columns = {
            name: as_counts(column[order]) if name in _COUNTS else column[order]
            for name, column in self.columns.items()
        }
        if "threshold" in columns:
            columns["threshold"] = columns["threshold"][is_last]
        keys = [self.keys[row] for row in order[is_last].tolist()]
        return keys, None if is_last.all() else np.cumsum(is_last) - is_last, columns

    def _drop_duplicates(self, order: Indexes, is_repeat: Mask) -> None:
        """Reject the rows that have one counter and one time, unless they agree in all. Then keep one.

        This applies even if the other row was rejected already, because the stored baseline may have come
        from that one. Without `time`, rows that agree may still be two counters.
        """
        if not is_repeat.any():
            return
        repeats, before = order[1:][is_repeat], order[:-1][is_repeat]
        agrees = np.full(len(repeats), "time" in self.columns)
        for column in self.columns.values():
            one, other = column[repeats], column[before]
            agrees &= (one == other) | ((one != one) & (other != other))
        group = np.empty(len(order), dtype=np.int64)
        group[order] = np.cumsum(np.append(False, ~is_repeat))
        sizes, same = np.bincount(group), "labels and `time`" if "time" in self.columns else "labels"
        for row in self._mark_unusable(np.isin(group, group[repeats[~agrees]])):
            self._reject(row, RejectReason.DUPLICATE, f"{sizes[group[row]]} rows have the same {same}")
        self.usable[repeats] = False

    def reject_values(self, name: str, bad: Mask, reason: RejectReason) -> None:
        for row in self._mark_unusable(bad):
            self._reject(row, reason, f"{name} is {_format_value(self.values[name][row])}")

    def usable_rows(self) -> tuple[list[Key], ArraysByName]:
        if not self.rejected:
            return self.keys, self.columns
        return list(compress(self.keys, self.usable.tolist())), {
            name: as_counts(column[self.usable]) if name in _COUNTS else column[self.usable]
            for name, column in self.columns.items()
        }

    def _mark_unusable(self, bad: Mask) -> list[int]:
        """Mark the bad rows as unusable, and return those that were usable until now."""
        if not count(bad):
            return []
        rows = np.flatnonzero(bad & self.usable)
        self.usable[rows] = False
        return list(map(int, rows))

    def _reject(self, row: int, reason: RejectReason, fault: str, cure: str | None = None) -> None:
        key = self.keys[row]
        time = float(self.columns["time"][row]) if "time" in self.columns else NULL
        series = format_labels(dict(zip(self._names, key, strict=True)))
        message = f"{series or 'the series without labels'}: {fault}; {cure or _CURES[reason]}"
        most = self._most_failures(row, reason)
        self.rejected.append(Rejection(key, reason, message, time if time >= 0 else None, most))

    def _most_failures(self, row: int, reason: RejectReason) -> int:
        trials = int(self.columns["trials"][row]) if "trials" in self.columns else None
        failures = int(self.columns["failures"][row])
        if self.monitor.kind == "counter":
            return credible_total(failures, trials, reason)
        return most_failures(self.values["failures"][row], failures, trials, self.monitor.ceilings)


def _spread(times: NDArray[np.float64]) -> float:
    """The seconds that the times span, though each may be out by a whole hour."""
    within_hour = np.sort(times % 3600)
    return 3600 - float(np.diff(within_hour, append=within_hour[0] + 3600).max())


def _sum_duplicates(
    keys: list[Key], columns: ArraysByName, threshold: float | None
) -> tuple[list[Key], ArraysByName]:
    """Add up the rows that have the same labels, and keep the lowest of their thresholds."""
    groups = {key: group for group, key in enumerate(dict.fromkeys(keys))}
    group_of = np.fromiter(map(groups.__getitem__, keys), np.int64)
    summed: ArraysByName = {}
    for name in ("failures", "trials"):
        summed[name] = sum_by(group_of, columns[name], len(groups))
    if "threshold" in columns:
        summed["threshold"] = np.ones(len(groups))
        filled = np.nan_to_num(columns["threshold"], nan=threshold or 1.0)
        np.minimum.at(summed["threshold"], group_of, filled)
    return list(groups), summed


def _format_value(value: object) -> str:
    if value is None:
        return "NULL"
    text = label_text(Decimal(value) if type(value) is int else value)
    text = text if len(text) <= 60 else f"{text[:60]}..."
    return repr(text) if isinstance(value, str | bytes) else text
