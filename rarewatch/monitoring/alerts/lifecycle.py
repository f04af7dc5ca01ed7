"""Pending, firing and resolved, as in Prometheus, for one rule over all its series."""

import hashlib
import json
from dataclasses import dataclass

import numpy as np

from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask
from rarewatch.monitoring.storage.archive import Record
from rarewatch.settings import Rule


def identity(rule: Rule) -> Record:
    """What makes a rule's alerts the same alerts. Any other setting may change under them."""
    return {"when": rule.when, "window": rule.window, "labels": dict(sorted(rule.labels.items()))}


def rule_prefix(rule: Rule) -> str:
    digest = hashlib.blake2b(json.dumps(identity(rule)).encode(), digest_size=6).hexdigest()
    return f"alert/{digest}/"


@dataclass(frozen=True)
class Ended:
    rows: Indexes
    fired_at: Floats


class Lifecycle:
    def __init__(self, rule: Rule, columns: Columns) -> None:
        self.rule = rule
        self.prefix = rule_prefix(rule)
        self._columns = columns
        for name in ("active_at", "cleared_at"):
            columns.declare_time(self.prefix + name)
        columns.declare_time(self.prefix + "fired_at")

    @property
    def active(self) -> Mask:
        return ~np.isnan(self._get("active_at"))

    @property
    def firing(self) -> Mask:
        return ~np.isnan(self._get("fired_at"))

    def started_at(self, rows: Indexes) -> Floats:
        return np.fmax(self._get("active_at")[rows], self._get("fired_at")[rows])

    def step(self, now: float, holds: Mask, clear: Mask) -> tuple[Mask, Ended]:
        """The alerts that fire and those that end. A row in neither mask is unknown, and stays as it is."""
        firing = self.firing
        self._set("active_at", holds & ~self.active, now)
        self._set("cleared_at", holds & ~np.isnan(self._get("cleared_at")), np.nan)
        fired = holds & ~firing & (now - self._get("active_at") >= self.rule.pending_for)
        self._set("fired_at", fired, now)
        self._set("cleared_at", clear & firing & np.isnan(self._get("cleared_at")), now)
        kept = now - self._get("cleared_at") < self.rule.keep_firing_for
        return fired, self.end(clear & ~kept)

    def end(self, chosen: Mask) -> Ended:
        """Pending alerts just vanish; firing ones are returned."""
        rows = np.flatnonzero(chosen & self.firing)
        ended = Ended(rows, self._get("fired_at")[rows])
        over = chosen & self.active
        for name in ("active_at", "fired_at", "cleared_at"):
            self._set(name, over, np.nan)
        return ended

    def _get(self, name: str) -> Floats:
        return self._columns[self.prefix + name]

    def _set(self, name: str, where: Mask, value: float) -> None:
        self._columns.assign(self.prefix + name, where, value)
