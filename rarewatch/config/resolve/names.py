"""Checks the names of monitors, sources and labels."""

import re
from collections.abc import Sequence

from rarewatch.config.problems import Keys, Problems

COLUMNS = ("failures", "trials", "successes", "trial_rate", "time", "threshold", "epoch")
"""The columns of a query that have a meaning of their own."""
ALERT_IDENTITY = ("alertname", "alertstate", "monitor", "window")

LONGEST_NAME = 100
NAME_PATTERN = rf"(?!\.+$)[A-Za-z0-9_.-]{{1,{LONGEST_NAME}}}"

_RESERVED = {
    **dict.fromkeys((*ALERT_IDENTITY, "severity"), "a label that rarewatch sets"),
    **dict.fromkeys(("job", "instance", "le", "quantile"), "a label that Prometheus reserves"),
    **dict.fromkeys(COLUMNS, "a column that rarewatch reads"),
}


def check_name(name: str, keys: Keys, problems: Problems) -> None:
    if not re.fullmatch(NAME_PATTERN, name):
        problems.note(keys, f"not a usable name; use up to {LONGEST_NAME} letters, digits, `_`, `-` and `.`")


def label_name_problem(name: str) -> str | None:
    if len(name) > LONGEST_NAME:
        return f"the name is too long; use at most {LONGEST_NAME} characters"
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        return "Prometheus refuses this name; use letters, digits and `_`, and no digit first"
    if name.startswith("__"):
        return "Prometheus reserves names that start with __; drop the underscores"
    return None


def check_series_labels(labels: Sequence[str], keys: Keys, problems: Problems) -> None:
    """Check a monitor's `labels`. Letter case is ignored, because columns match in any case."""
    names = [label.lower() for label in labels]
    for index, name in enumerate(names):
        if problem := label_name_problem(labels[index]):
            problems.add((*keys, index), f"{problem}, here and with AS in the query")
        elif name in _RESERVED:
            cure = f"rename it here and in the query, as in `AS {name}_name`"
            problems.add((*keys, index), f"{name} is {_RESERVED[name]}; {cure}")
        elif name in names[:index]:
            problems.add((*keys, index), f"{name} is listed twice; keep one")


def exported_labels(labels: Sequence[str], keys: Keys, problems: Problems) -> list[str]:
    """Check `labels` that no query can rename, and return them with `exported_` before reserved names."""
    names = [f"exported_{label}" if label.lower() in _RESERVED else label for label in labels]
    for index, (label, name) in enumerate(zip(labels, names, strict=True)):
        if problem := label_name_problem(label):
            problems.add((*keys, index), problem)
        elif label in ("le", "quantile"):
            problems.add((*keys, index), f"{label} names a bucket or a quantile, not a series; remove it")
        elif name in names[:index]:
            clash = "is listed twice" if label in labels[:index] else f"and another would both be {name}"
            problems.add((*keys, index), f"{label} {clash}; keep one")
    return names
