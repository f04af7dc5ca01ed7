"""Turns a monitor's `alerts`, or the default ones, into one rule for each alert and window."""

from collections.abc import Sequence
from dataclasses import replace

from rarewatch.config.problems import Keys, Problems
from rarewatch.config.resolve.names import ALERT_IDENTITY, label_name_problem
from rarewatch.config.schema.models import AlertModel, MonitorModel
from rarewatch.config.schema.parsers import parse_duration
from rarewatch.monitoring.alerts.conditions import CONDITIONS
from rarewatch.settings import Rule, Window

LONGEST_LABEL_VALUE = 1024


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
        _check_keys_fit_alert(alert, keys, problems)
        rule = _rule(alert)
        if problem := CONDITIONS[rule.when].config_problem(rule, monitor.kind, monitor.every):
            problems.add((*keys, problem[0]), problem[1])
        names = _window_names(alert, windows)
        if not names and windows_known:
            choices = ", ".join(window.name for window in windows)
            problems.add((*keys, "window"), f"the monitor has no such window; choose from {choices}")
        for name in names:
            first = first_with.setdefault((alert.when, name, frozenset(rule.labels.items())), index)
            if first != index and all(problems.sound(keys[:-1], position) for position in (first, index)):
                problems.note(
                    keys,
                    f"has the same labels as alerts[{first}], so receivers could not tell them apart; "
                    "give it another severity or window",
                )
            rules.append(replace(rule, window=name))
    return tuple(rules)


def _default_rules(windows: Sequence[Window]) -> tuple[Rule, ...]:
    return tuple(
        Rule(when, window.name if window else None, {"severity": condition.severity})
        for window in (*windows, None)
        for when, condition in CONDITIONS.items()
        if ("window" in condition.config_keys) == (window is not None) and condition.is_default(window)
    )


def _rule(alert: AlertModel) -> Rule:
    """The rule without its window. Every other key of the alert goes to the field of the same name."""
    condition, given = CONDITIONS[alert.when], dict(alert)
    if alert.keep_firing_for is None:
        given["keep_firing_for"] = condition.keep_firing_for
    given.update(window=None, labels={"severity": condition.severity, **alert.labels})
    return Rule(**given)


def _window_names(alert: AlertModel, windows: Sequence[Window]) -> list[str | None]:
    if "window" not in CONDITIONS[alert.when].config_keys:
        return [None]
    if alert.window and alert.window[0].isdigit():
        return [window.name for window in windows if window.length == parse_duration(alert.window)]
    return [window.name for window in windows if alert.window in (None, window.name)]


def _check_keys_fit_alert(alert: AlertModel, keys: Keys, problems: Problems) -> None:
    for key in alert.model_fields_set:
        kinds = [when for when, condition in CONDITIONS.items() if key in condition.config_keys]
        if kinds and alert.when not in kinds:
            problems.add((*keys, key), f"applies to {' and '.join(kinds)}, not to {alert.when}; remove it")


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
