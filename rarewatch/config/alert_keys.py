"""Writes a rule back as the keys of an `alerts` entry, for `rarewatch check`."""

from typing import Any

import yaml

from rarewatch.config.schema.parsers import write_duration
from rarewatch.display import format_threshold
from rarewatch.monitoring.alerts.conditions import CONDITIONS
from rarewatch.settings import Rule


def alert_keys(rule: Rule) -> dict[str, Any]:
    """The keys that give this rule. One that has its default value is left out, except for the severity."""
    keys: dict[str, Any] = {"when": rule.when, "window": rule.window}
    if rule.above is not None:
        keys["above"] = format_threshold(rule.above)
    elif rule.above_multiple != 1:
        keys["above"] = f"{format_threshold(rule.above_multiple)}x"
    durations = {
        "for": (rule.pending_for, 0.0),
        "keep_firing_for": (rule.keep_firing_for, CONDITIONS[rule.when].keep_firing_for),
        "false_alarm_every": (rule.false_alarm_every, Rule.false_alarm_every),
    }
    keys |= {key: write_duration(value) for key, (value, default) in durations.items() if value != default}
    keys |= {"burst": rule.burst, "until": rule.until, "limit": rule.limit}
    keys |= {"labels": dict(rule.labels), "annotations": dict(rule.annotations)}
    return {key: value for key, value in keys.items() if value}


def as_yaml(keys: dict[str, Any]) -> str:
    """One line that can be pasted into a config."""
    given = {key: value for key, value in keys.items() if value is not None}
    return yaml.safe_dump(given, default_flow_style=True, sort_keys=False, width=10**9).strip()
