"""Moves the alerts of one rule through pending, firing and resolved, as Prometheus does."""

import hashlib
import json

import numpy as np

from rarewatch.monitoring.deadlines import Deadlines
from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask
from rarewatch.monitoring.storage.archive import Record
from rarewatch.settings import Rule


def identity(rule: Rule) -> Record:
    """The settings that identify a rule. An edit to any other setting keeps its alerts firing."""
    return {"when": rule.when, "window": rule.window, "labels": dict(sorted(rule.labels.items()))}


def rule_prefix(rule: Rule) -> str:
    """The start of the names of the rule's columns. It is stored, so it must never change."""
    digest = hashlib.blake2b(json.dumps(identity(rule)).encode(), digest_size=6).hexdigest()
    return f"alert/{digest}/"


Ended = list[tuple[int, float]]
"""The row of each firing alert that ended, and when it had fired."""


class Lifecycle:
    """The timers of one rule's alerts. An alert is active while it is pending or firing."""

    def __init__(self, rule: Rule, columns: Columns) -> None:
        self.rule = rule
        self.prefix = rule_prefix(rule)
        self._columns = columns
        for name in ("active_at", "cleared_at", "fired_at"):
            columns.declare_time(self.prefix + name)
        columns.declare(self.prefix + "in_overflow", False)

    @property
    def active(self) -> Mask:
        return ~np.isnan(self._get("active_at"))

    @property
    def firing(self) -> Mask:
        return ~np.isnan(self._get("fired_at"))

    @property
    def in_overflow(self) -> Mask:
        """The firing alerts that found no place under the rule's `limit`. Nobody was told of them."""
        return self._columns[self.prefix + "in_overflow"]

    def set_overflow(self, chosen: Mask) -> None:
        self._columns[self.prefix + "in_overflow"] = chosen

    def started_at(self, rows: Indexes) -> Floats:
        return np.fmax(self._get("active_at")[rows], self._get("fired_at")[rows])

    def step(self, now: float, holds: Mask, is_over: Mask) -> tuple[Mask, Ended]:
        """Returns the alerts that fire and those that end. A row that is in neither mask stays as it is."""
        firing = self.firing
        self._set("active_at", holds & ~self.active, now)
        self._set("cleared_at", holds & ~np.isnan(self._get("cleared_at")), np.nan)
        fired = holds & ~firing & (now - self._get("active_at") >= self.rule.pending_for)
        self._set("fired_at", fired, now)
        self._set("cleared_at", is_over & firing & np.isnan(self._get("cleared_at")), now)
        kept = now - self._get("cleared_at") < self.rule.keep_firing_for
        return fired, self.end(is_over & ~kept)

    def end(self, chosen: Mask) -> Ended:
        """End these alerts at once. Only those that receivers were told of are returned."""
        ended = self.fired_times(chosen & self.firing & ~self.in_overflow)
        over = chosen & self.active
        self._set("in_overflow", over, False)
        for name in ("active_at", "fired_at", "cleared_at"):
            self._set(name, over, np.nan)
        return ended

    def fired_times(self, chosen: Mask) -> Ended:
        rows = np.flatnonzero(chosen)
        return list(zip(rows.tolist(), self._get("fired_at")[rows].tolist(), strict=True))

    def deadlines(self) -> Deadlines:
        """When `for` and `keep_firing_for` run out."""
        yield self._get("active_at")[~self.firing] + self.rule.pending_for
        yield self._get("cleared_at") + self.rule.keep_firing_for

    def _get(self, name: str) -> Floats:
        return self._columns[self.prefix + name]

    def _set(self, name: str, where: Mask, value: float) -> None:
        self._columns.assign(self.prefix + name, where, value)
