"""The rules that `alerts: recommended` stands for."""

from collections.abc import Iterator, Sequence

from rarewatch.config.schema.parsers import DAY
from rarewatch.monitoring.alerts.conditions import CONDITIONS
from rarewatch.settings import GROWING_WINDOWS, Kind, Rule, Window

_LIMIT = 20
_PAGE_AT, _WARN_AT = 5.0, 2.0
"""Multiples of the threshold."""
_CRITICAL, _WARNING = {"severity": "critical"}, {"severity": "warning"}


def recommended_rules(kind: Kind, windows: Sequence[Window], threshold: float | None) -> Iterator[Rule]:
    """`threshold` is None if every row brings its own."""
    rolling = sorted((window for window in windows if window.length), key=lambda window: window.length or 0)
    long_windows = rolling[-1:] + [window for window in windows if window.name in GROWING_WINDOWS]

    def can_surge(multiple: float) -> bool:
        return kind != "snapshot" and multiple * (threshold or 0) < 1

    if can_surge(_PAGE_AT):
        yield _surge(_PAGE_AT, _CRITICAL, 0.0)
    else:
        quickest = (rolling or windows)[0]
        long_windows = [window for window in long_windows if window != quickest]
        yield Rule("breach", quickest.name, _CRITICAL, until="recovered", limit=_LIMIT)
    if can_surge(_WARN_AT):
        yield _surge(_WARN_AT, _WARNING, 3600.0)
    for window in long_windows:
        yield Rule("breach", window.name, _WARNING, until="recovered", limit=_LIMIT)
    for window in windows if kind == "snapshot" else rolling[-1:]:
        kept = float(min(window.length or DAY, DAY))
        yield Rule("unproven", window.name, _WARNING, keep_firing_for=kept, limit=_LIMIT)
    yield Rule("stale", None, _WARNING)
    yield Rule("missing", None, _WARNING)


def _surge(multiple: float, labels: dict[str, str], pending_for: float) -> Rule:
    kept = CONDITIONS["surge"].keep_firing_for
    return Rule("surge", None, labels, {}, pending_for, kept, above_multiple=multiple, limit=_LIMIT)
