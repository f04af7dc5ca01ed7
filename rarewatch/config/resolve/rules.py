"""A monitor's `alerts`, or the default ones, as one rule for each alert and window."""

from collections.abc import Sequence

from rarewatch.config.problems import Keys, Problems
from rarewatch.config.resolve.names import ALERT_IDENTITY, label_name_problem
from rarewatch.config.schema.models import AlertModel, MonitorModel
from rarewatch.config.schema.parsers import parse_duration
from rarewatch.config.schema.types import GROWING_WINDOWS
from rarewatch.settings import Rule, Window

LONGEST_LABEL_VALUE = 1024

_SEVERITIES: dict[str, str] = {
    "breach": "critical",
    "unproven": "warning",
    "surge": "critical",
    "stale": "warning",
}
_SURGE_KEEPS_FIRING = 300.0
_ON_WINDOWS = ("breach", "unproven")
_ALERTS_OF_KEY = {"window": _ON_WINDOWS, "above": ("surge",), "false_alarm_every": ("surge",)}


def resolve_rules(
    monitor: MonitorModel, windows: Sequence[Window], monitor_keys: Keys, problems: Problems
) -> tuple[Rule, ...]:
    if monitor.alerts is None:
        return _default_rules(windows)
    windows_known = problems.sound(monitor_keys, "kind", "windows")
    rules: list[Rule] = []
    first_with: dict[object, int] = {}
    for index, alert in enumerate(monitor.alerts):
        keys = (*monitor_keys, "alerts", index)
        _check_labels(alert, monitor, keys, problems)
        if not problems.sound(keys, "when"):
            continue
        _check_keys_fit_alert(alert, monitor, keys, problems)
        names = _window_names(alert, windows)
        if not names and windows_known:
            choices = ", ".join(window.name for window in windows)
            problems.add((*keys, "window"), f"the monitor has no such window; choose from {choices}")
        labels = {"severity": _SEVERITIES[alert.when], **alert.labels}
        for name in names:
            first = first_with.setdefault((alert.when, name, frozenset(labels.items())), index)
            if first != index and all(problems.sound(keys[:-1], position) for position in (first, index)):
                problems.note(
                    keys,
                    f"has the same labels as alerts[{first}], so receivers could not tell them apart; "
                    "give it another severity or window",
                )
            rules.append(_rule(alert, name, labels))
    return tuple(rules)


def _default_rules(windows: Sequence[Window]) -> tuple[Rule, ...]:
    """A growing window starts each period with no evidence, so it gets no `unproven`."""
    wanted: list[tuple[str, str | None]] = []
    for window in windows:
        wanted.append(("breach", window.name))
        if window.name not in GROWING_WINDOWS:
            wanted.append(("unproven", window.name))
    wanted.append(("stale", None))
    return tuple(Rule(when, name, {"severity": _SEVERITIES[when]}) for when, name in wanted)


def _rule(alert: AlertModel, window: str | None, labels: dict[str, str]) -> Rule:
    keep_firing_for = alert.keep_firing_for
    if keep_firing_for is None:
        keep_firing_for = _SURGE_KEEPS_FIRING if alert.when == "surge" else 0.0
    return Rule(
        when=alert.when,
        window=window,
        labels=labels,
        annotations=alert.annotations,
        pending_for=alert.pending_for,
        keep_firing_for=keep_firing_for,
        above=alert.above,
        false_alarm_every=alert.false_alarm_every,
    )


def _window_names(alert: AlertModel, windows: Sequence[Window]) -> list[str | None]:
    if alert.when not in _ON_WINDOWS:
        return [None]
    if alert.window and alert.window[0].isdigit():
        return [window.name for window in windows if window.length == parse_duration(alert.window)]
    return [window.name for window in windows if alert.window in (None, window.name)]


def _check_keys_fit_alert(alert: AlertModel, monitor: MonitorModel, keys: Keys, problems: Problems) -> None:
    for key, whens in _ALERTS_OF_KEY.items():
        if key in alert.model_fields_set and alert.when not in whens:
            problems.add((*keys, key), f"applies to {' and '.join(whens)}, not to {alert.when}; remove it")
    if alert.when != "surge":
        return
    if monitor.kind == "snapshot":
        problems.add(
            (*keys, "when"),
            "surge needs each poll's increase, which a snapshot lacks; use `kind: counter` or `kind: events`",
        )
    elif alert.false_alarm_every < 2 * monitor.every:
        problems.add((*keys, "false_alarm_every"), "shorter than two polls; write a long time, such as 1y")


def _check_labels(alert: AlertModel, monitor: MonitorModel, keys: Keys, problems: Problems) -> None:
    for name, value in alert.labels.items():
        place = (*keys, "labels", name)
        if problem := label_name_problem(name):
            problems.add(place, problem)
        elif name in ALERT_IDENTITY:
            problems.add(place, "rarewatch sets this label itself; choose another name")
        elif name in monitor.labels:
            problems.add(place, "would overwrite the series' own label; choose another name")
        elif len(value) > LONGEST_LABEL_VALUE:
            problems.add(place, f"longer than {LONGEST_LABEL_VALUE:,} characters; make it an annotation")
    for name in alert.annotations:
        if problem := label_name_problem(name):
            problems.add((*keys, "annotations", name), problem)
