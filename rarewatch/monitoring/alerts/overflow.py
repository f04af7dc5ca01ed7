"""`limit`: only so many series fire on their own, and one more alert counts the others."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from rarewatch.display import format_count, format_labels
from rarewatch.monitoring.alerts.conditions.base import Condition
from rarewatch.monitoring.series.counts import Indexes, Mask
from rarewatch.monitoring.snapshot import ActiveAlerts, Snapshot
from rarewatch.monitoring.verdicts import Verdicts
from rarewatch.settings import OVERFLOW_LABEL, Rule

_NAMED = 3


def overflow_rule(rule: Rule) -> Rule:
    """It has no timers of its own, because the alerts that it counts have already waited for theirs."""
    labels = {**rule.labels, OVERFLOW_LABEL: "true"}
    return replace(rule, labels=labels, pending_for=0.0, keep_firing_for=0.0, limit=None)


def rules_with_overflow(rules: Iterable[Rule]) -> Iterator[Rule]:
    for rule in rules:
        yield rule
        if rule.limit:
            yield overflow_rule(rule)


def share_places(condition: Condition, verdicts: Verdicts, fired: Mask, holds: Mask) -> tuple[Mask, Mask]:
    """Decide which firing alerts of a rule are sent on their own, and mark the others as overflow.

    Returns those that get a place now, and those that lose theirs because an edit has lowered the limit.
    """
    lifecycle, limit = condition.lifecycle, condition.rule.limit
    waiting = fired | lifecycle.in_overflow
    placed, lost = lifecycle.firing & ~waiting, np.zeros_like(fired)
    given = waiting
    if limit:
        room = limit - int(placed.sum())
        # An alert that is only being kept firing is no news, so it is not given a place.
        given = _worst(condition, verdicts, waiting & holds, room)
        if room < 0:
            lost = placed & ~_worst(condition, verdicts, placed, limit)
    lifecycle.set_overflow((waiting | lost) & ~given)
    return given, lost


def describe_overflow(snapshot: Snapshot, counted: ActiveAlerts) -> str:
    assert counted.rows is not None and counted.rule.limit
    names = "; ".join(format_labels(snapshot.labels(row)) for row in counted.rows[:_NAMED].tolist())
    count = len(counted.rows)
    return (
        f"{format_count(count)} more series {'has' if count == 1 else 'have'} this alert, beyond the limit "
        f"of {format_count(counted.rule.limit)} that are sent on their own. "
        f"{'The worst' if count > _NAMED else 'Not sent'}: {names}."
    )


def worst_first(condition: Condition, verdicts: Verdicts, among: Mask) -> Indexes:
    rows = np.flatnonzero(among)
    return rows[np.argsort(-condition.badness(verdicts, rows), kind="stable")]


def _worst(condition: Condition, verdicts: Verdicts, among: Mask, count: int) -> Mask:
    chosen = np.zeros_like(among)
    if count > 0 and among.any():
        chosen[worst_first(condition, verdicts, among)[:count]] = True
    return chosen
