"""A monitor's rules, judged against its verdicts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from rarewatch.monitoring.alerts.alert import EndReason
from rarewatch.monitoring.alerts.lifecycle import Ended, Lifecycle, identity, rule_prefix
from rarewatch.monitoring.alerts.surge_detector import SurgeDetector
from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask
from rarewatch.monitoring.snapshot import ActiveAlerts, WindowColumns
from rarewatch.monitoring.storage.archive import Record
from rarewatch.monitoring.windows.increases import Increases
from rarewatch.monitoring.windows.window_set import Intake
from rarewatch.settings import Monitor, Rule
from rarewatch.stats.verdict import Verdict


@dataclass(frozen=True)
class Ending:
    rule: Rule
    row: int
    """In the table of all series; -1 for the monitor itself."""
    fired_at: float
    reason: EndReason


@dataclass
class Transitions:
    fired: list[tuple[Rule, Indexes]]
    ended: list[Ending]


def _endings(rule: Rule, ended: Ended, reason: EndReason) -> Iterator[Ending]:
    for row, fired_at in zip(ended.rows.tolist(), ended.fired_at.tolist(), strict=True):
        yield Ending(rule, -1 if rule.when == "stale" else row, fired_at, reason)


def end_saved_rules(
    saved: list[Record], series: Columns, own: Columns, keep: tuple[Rule, ...]
) -> list[Ending]:
    """End the alerts of every saved rule but those to `keep`, and drop their columns."""
    kept = {rule_prefix(rule) for rule in keep}
    endings: list[Ending] = []
    for rule in (Rule(**record) for record in saved):
        if rule_prefix(rule) not in kept:
            columns = own if rule.when == "stale" else series
            ended = Lifecycle(rule, columns).end(np.ones(columns.size, dtype=bool))
            endings.extend(_endings(rule, ended, EndReason.SETTINGS_CHANGED))
            columns.drop(rule_prefix(rule))
    return endings


class Alerting:
    def __init__(self, monitor: Monitor, series: Columns, own: Columns) -> None:
        """`own` has one row, for the alerts about the monitor itself."""
        self._monitor = monitor
        self._series = series
        self._stale = [Lifecycle(rule, own) for rule in monitor.rules if rule.when == "stale"]
        self._rules = [Lifecycle(rule, series) for rule in monitor.rules if rule.when != "stale"]
        self._detectors = {
            life.prefix: SurgeDetector(monitor, life.rule, series)
            for life in self._rules
            if life.rule.when == "surge"
        }
        for life in self._rules:
            if life.rule.when == "breach":
                # When the breach last held, and on how many failures: they tell why it ended.
                series.declare_time(life.prefix + "held_at", monitor.kind != "events")
                series.declare(life.prefix + "held_on", 0.0)

    def feed(self, increases: Increases, threshold: Floats, series: int) -> None:
        for detector in self._detectors.values():
            detector.feed(increases, threshold, series)

    def judge_source(self, now: float, overdue: bool, good: bool) -> Transitions:
        result = Transitions([], [])
        for life in self._stale:
            fired, ended = life.step(now, np.array([overdue]), np.array([good]))
            if fired.any():
                result.fired.append((life.rule, np.array([-1])))
            result.ended.extend(_endings(life.rule, ended, EndReason.DATA_IS_BACK))
        return result

    def judge(
        self, now: float, counted_to: float, windows: Mapping[str, WindowColumns], intake: Intake, gone: Mask
    ) -> Transitions:
        """After a good poll."""
        result = self.judge_source(now, overdue=False, good=True)
        for life in self._rules:
            rule = life.rule
            window = windows[rule.window] if rule.window else None
            true, may_start = self._condition(life, window)
            holds = true & (may_start | life.active) & intake.usable & ~gone
            fired, ended = life.step(now, holds, ~true & intake.informed[rule.window])
            if fired.any():
                result.fired.append((rule, np.flatnonzero(fired)))
            for each in (ended, life.end(gone)):
                for row, fired_at in zip(each.rows.tolist(), each.fired_at.tolist(), strict=True):
                    result.ended.append(
                        Ending(rule, row, fired_at, self._reason(life, window, row, gone[row]))
                    )
            if window and rule.when == "breach":
                self._series.assign(life.prefix + "held_at", holds, counted_to)
                self._series.assign(life.prefix + "held_on", holds, window.failures[holds].astype(float))
        for detector in self._detectors.values():
            detector.clear(gone)
        return result

    def active(self, positions: Indexes) -> tuple[ActiveAlerts, ...]:
        """`positions` gives each series' place in the snapshot."""
        groups = []
        for life in (*self._stale, *self._rules):
            rows = np.flatnonzero(life.active)
            if rows.size:
                places = np.array([-1]) if life.rule.when == "stale" else positions[rows]
                detector = self._detectors.get(life.prefix)
                evidence = detector.evidence(rows) if detector else None
                groups.append(
                    ActiveAlerts(life.rule, places, life.firing[rows], life.started_at(rows), evidence)
                )
        return tuple(groups)

    def source_alerts_settled(self) -> bool:
        return all(life.firing[0] for life in self._stale)

    def save(self) -> list[Record]:
        return [identity(rule) for rule in self._monitor.rules]

    def _condition(self, life: Lifecycle, window: WindowColumns | None) -> tuple[Mask, Mask | bool]:
        if window is None:
            return self._detectors[life.prefix].alarmed, True
        if life.rule.when == "breach":
            return window.verdict == Verdict.BREACHED, True
        # A millisecond's grace, for the rounding of a difference of two timestamps.
        return window.verdict != Verdict.COMPLIANT, window.watched >= (window.window.length or 0) - 1e-3

    def _reason(self, life: Lifecycle, window: WindowColumns | None, row: int, gone: bool) -> EndReason:
        period = window.period if window and life.rule.when == "breach" else None
        if period and self._series[life.prefix + "held_at"][row] < period[0]:
            return EndReason.PERIOD_ENDED
        if gone:
            return EndReason.SERIES_GONE
        if window is None:
            voided = self._detectors[life.prefix].voided[row]
            return EndReason.SETTINGS_CHANGED if voided else EndReason.SURGE_OVER
        if window.verdict[row] == Verdict.COMPLIANT:
            return EndReason.NOW_COMPLIANT
        if window.window.length and window.failures[row] < self._series[life.prefix + "held_on"][row]:
            return EndReason.EVIDENCE_AGED_OUT
        return EndReason.NO_LONGER_PROVEN
