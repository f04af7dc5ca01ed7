"""A monitor's keys, checked against each other and completed with their defaults."""

import re

from rarewatch.config.problems import Keys, Problems
from rarewatch.config.resolve.names import check_name, check_series_labels
from rarewatch.config.resolve.rules import resolve_rules
from rarewatch.config.resolve.sources import resolve_query
from rarewatch.config.schema.models import ConfigModel, MonitorModel
from rarewatch.config.schema.parsers import DAY, parse_duration
from rarewatch.config.schema.types import GROWING_WINDOWS
from rarewatch.display import format_duration
from rarewatch.settings import Monitor, Window

_POLLS_UNTIL_STALE = 3
_FORGET_GROWING = 35.0 * DAY
_FORGET_SNAPSHOT = 3600.0
_KINDS_OF_KEY = {
    "wrap": ("counter",),
    "lag": ("events",),
    "backfill": ("events",),
    "windows": ("counter", "events"),
}


def resolve_monitor(name: str, config: ConfigModel, problems: Problems) -> Monitor:
    shape, keys = config.monitors[name], ("monitors", name)
    query = resolve_query(shape, config, keys, problems)
    check_name(name, keys, problems)
    check_series_labels(shape.labels, (*keys, "labels"), problems)
    _check_keys_fit_kind(shape, keys, problems)
    _check_threshold(shape, query, keys, problems)
    _check_timing(shape, keys, problems)
    if shape.method == "exact" and shape.burst > 1:
        problems.add((*keys, "burst"), "`method: exact` cannot allow for bursts; use explicit or anytime")
    windows = _resolve_windows(shape, keys, problems)
    return Monitor(
        name=name,
        source=shape.source,
        kind=shape.kind,
        query=query,
        labels=tuple(shape.labels),
        windows=windows,
        threshold=shape.threshold or shape.objective,
        rules=resolve_rules(shape, windows, keys, problems),
        every=shape.every,
        stale_after=shape.stale_after or _POLLS_UNTIL_STALE * shape.every,
        forget_after=shape.forget_after or max(map(_default_forget_after, windows)),
        description=shape.description.strip(),
        confidence=shape.confidence,
        one_sided=shape.one_sided,
        burst=shape.burst,
        wrap=shape.wrap,
        lag=shape.lag,
        backfill=shape.backfill,
        timezone=shape.timezone,
        max_series=shape.max_series,
    )


def _check_keys_fit_kind(shape: MonitorModel, keys: Keys, problems: Problems) -> None:
    for key, kinds in _KINDS_OF_KEY.items():
        if key in shape.model_fields_set and shape.kind not in kinds and problems.sound(keys, "kind"):
            cure = f"remove it, or use `kind: {'` or `kind: '.join(kinds)}`"
            problems.add((*keys, key), f"does not apply to `kind: {shape.kind}`; {cure}")


def _check_threshold(shape: MonitorModel, query: str, keys: Keys, problems: Problems) -> None:
    if shape.threshold and shape.objective:
        problems.add((*keys, "objective"), "says the same as `threshold`; keep one of the two")
    elif not (shape.threshold or shape.objective or re.search(r"(?i)\bthreshold\b", query)):
        cure = "add `threshold: 0.1%` or `objective: 99.9%`, or return a threshold column from the query"
        if problems.sound(keys, "objective", "query"):
            problems.add((*keys, "threshold"), f"missing; {cure}")


def _check_timing(shape: MonitorModel, keys: Keys, problems: Problems) -> None:
    if shape.every < 1:
        problems.add((*keys, "every"), "too short; poll at most once a second, with 1s")
    if shape.stale_after and shape.stale_after <= shape.every and problems.sound(keys, "every"):
        problems.add(
            (*keys, "stale_after"),
            f"the monitor would go stale between polls; make it longer than `every` "
            f"({format_duration(shape.every)})",
        )


def _resolve_windows(shape: MonitorModel, keys: Keys, problems: Problems) -> tuple[Window, ...]:
    if shape.kind == "snapshot":
        return (Window("snapshot", None, shape.method or "explicit"),)
    windows: list[Window] = []
    for index, name in enumerate(shape.windows):
        length = parse_duration(name) if name[0].isdigit() else None
        window = Window(name, length, shape.method or ("anytime" if length is None else "explicit"))
        problem = _window_problem(window, windows, shape.every if problems.sound(keys, "every") else 0)
        if problem and "windows" in shape.model_fields_set:
            problems.note((*keys, "windows", index), problem)
        elif problem and problems.sound(keys, "windows", "kind"):
            problems.add((*keys, "every"), f"the default window of {problem}")
        windows.append(window)
    return tuple(windows)


def _window_problem(window: Window, earlier: list[Window], every: float) -> str | None:
    if window.name == "snapshot":
        return "only `kind: snapshot` has this window; write a duration, or all, day, week or month"
    for other in earlier:
        if other.name == window.name or (window.length and other.length == window.length):
            return f"{window.name} is the same window as {other.name}; keep one"
    if window.length is not None and window.length < 2 * every:
        return (
            f"{window.name} is shorter than two polls of {format_duration(every)}; "
            "set longer `windows` or a shorter `every`"
        )
    return None


def _default_forget_after(window: Window) -> float:
    return window.length or (_FORGET_GROWING if window.name in GROWING_WINDOWS else _FORGET_SNAPSHOT)
