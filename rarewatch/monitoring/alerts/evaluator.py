"""Judges all the rules of a monitor, and finds the alerts that fire and end."""

from dataclasses import dataclass, field

import numpy as np

from rarewatch.monitoring.alerts.alert import EndReason
from rarewatch.monitoring.alerts.conditions import CONDITIONS
from rarewatch.monitoring.alerts.conditions.base import Condition, GoodPoll
from rarewatch.monitoring.alerts.lifecycle import identity
from rarewatch.monitoring.deadlines import Deadlines
from rarewatch.monitoring.ingest.base import Firing
from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask
from rarewatch.monitoring.snapshot import ActiveAlerts
from rarewatch.monitoring.storage.archive import Record
from rarewatch.monitoring.verdicts import Verdicts
from rarewatch.monitoring.windows.increases import Increases
from rarewatch.settings import Monitor, Rule


@dataclass(frozen=True)
class Ending:
    """One firing alert that has ended."""

    rule: Rule
    row: int | None
    """The series' row in the table. None for an alert about the whole monitor."""
    fired_at: float
    reason: EndReason


@dataclass
class Transitions:
    """The alerts that fired and ended in one evaluation."""

    fired: list[tuple[Rule, Indexes]] = field(default_factory=list)
    """For each rule, positions among its active alerts."""
    ended: list[Ending] = field(default_factory=list)
    changed: bool = False
    """Whether an alert became pending or fired. It is set only by an evaluation without a poll."""

    def add_fired(self, condition: Condition, fired: Mask) -> None:
        if fired.any():
            self.fired.append((condition.rule, np.flatnonzero(fired[condition.lifecycle.active])))


class AlertEvaluator:
    """Holds a `Condition` for each rule of a monitor, and moves their alerts through the lifecycle."""

    def __init__(self, monitor: Monitor, series: Columns, monitor_row: Columns) -> None:
        """`monitor_row` has one row, for the alerts about the whole monitor. Those are listed first."""
        self._monitor = monitor
        self._series = series
        self._conditions = [
            kind(monitor, rule, series if per_series else monitor_row)
            for per_series in (False, True)
            for rule in monitor.rules
            if (kind := CONDITIONS[rule.when]).per_series == per_series
        ]

    def observe(self, increases: Increases, threshold: Floats, series: int) -> None:
        for condition in self._conditions:
            condition.observe(increases, threshold, series)

    def settings_changed(self) -> None:
        for condition in self._conditions:
            condition.settings_changed()

    def firing(self) -> Firing:
        any_alert, pages = np.zeros((2, self._series.size), dtype=bool)
        for condition in self._conditions:
            if condition.per_series:
                any_alert |= condition.lifecycle.firing
                pages |= condition.lifecycle.firing & condition.outlasts_absence
        return Firing(any_alert, pages)

    def has_alerts(self) -> Mask:
        """The series with a pending or firing alert."""
        masks = [condition.lifecycle.active for condition in self._conditions if condition.per_series]
        return np.asarray(np.any([np.zeros(self._series.size, dtype=bool), *masks], axis=0))

    def evaluate(self, poll: GoodPoll) -> Transitions:
        result = Transitions()
        for condition in self._conditions:
            fired, ended = condition.lifecycle.step(poll.verdicts.now, *condition.judge(poll))
            if condition.per_series:
                ended += condition.lifecycle.end(poll.series.gone)
            result.add_fired(condition, fired)
            for row, fired_at in ended:
                reason = condition.end_reason(poll, row)
                result.ended.append(
                    Ending(condition.rule, row if condition.per_series else None, fired_at, reason)
                )
        return result

    def evaluate_without_poll(self, now: float, overdue: bool) -> Transitions:
        """After a failed poll, or while a query hangs. An alert can start then, but none can end."""
        result = Transitions()
        for condition in self._conditions:
            if judgement := condition.judge_without_poll(overdue):
                started = judgement.holds & ~condition.lifecycle.active
                fired, _ = condition.lifecycle.step(now, judgement.holds, np.zeros_like(started))
                result.add_fired(condition, fired)
                result.changed |= bool((started | fired).any())
        return result

    def active(self) -> list[ActiveAlerts]:
        """The pending and firing alerts, by their rows in the table."""
        groups = []
        for condition in self._conditions:
            lifecycle = condition.lifecycle
            if (rows := np.flatnonzero(lifecycle.active)).size:
                series = rows if condition.per_series else None
                state = lifecycle.firing[rows], lifecycle.started_at(rows), condition.evidence(rows)
                groups.append(ActiveAlerts(condition.rule, series, *state))
        return groups

    def deadlines(self, verdicts: Verdicts) -> Deadlines:
        for condition in self._conditions:
            yield from condition.deadlines(verdicts)

    def save(self) -> list[Record]:
        return [identity(rule) for rule in self._monitor.rules]
