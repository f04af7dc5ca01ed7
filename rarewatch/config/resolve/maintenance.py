"""Checks the entries of `maintenance`, and gives each monitor those that apply to it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice, pairwise
from zoneinfo import ZoneInfo

from cronsim import CronSim

from rarewatch.config.problems import Keys, Problems, one_of
from rarewatch.config.schema.maintenance import MaintenanceModel
from rarewatch.display import format_duration
from rarewatch.settings import SOURCE_LABEL, Maintenance, Monitor

_STARTS_CHECKED = 12


def with_maintenance(
    monitors: Mapping[str, Monitor], entries: Sequence[MaintenanceModel], problems: Problems
) -> Mapping[str, Monitor]:
    own: dict[str, list[Maintenance]] = {name: [] for name in monitors}
    for index, model in enumerate(entries):
        keys = ("maintenance", index)
        entry = _resolve_entry(model, keys, problems)
        for monitor in _chosen_monitors(model, list(monitors.values()), keys, problems):
            # The label `source` has one value in a monitor, so the entry covers the monitor, or does not.
            match = [pair for pair in entry.match if pair[0] != SOURCE_LABEL or not monitor.source_count]
            own[monitor.id].append(replace(entry, match=tuple(match)))
    return {name: replace(monitor, maintenance=tuple(own[name])) for name, monitor in monitors.items()}


def _resolve_entry(model: MaintenanceModel, keys: Keys, problems: Problems) -> Maintenance:
    start = _timestamp(model.start, model.timezone, keys, "from", problems)
    end = _timestamp(model.until, model.timezone, keys, "until", problems)
    if model.duration and model.duration % 1:
        problems.add((*keys, "for"), "has a part of a second; write whole seconds, as in 90s or 2h")
    if problems.sound(keys, "from", "until", "cron", "for"):
        if start is not None and end is not None and end <= start:
            problems.add((*keys, "until"), "is not after `from`; check both dates and their offsets")
        elif model.cron:
            _check_recurring(model.cron, model.duration, keys, problems)
        else:
            _check_one_off(model, keys, problems)
    if not model.cron and start is not None and model.duration:
        end = start + model.duration
    return Maintenance(
        reason=" ".join(model.reason.split()),
        start=-math.inf if start is None else start,
        end=math.inf if end is None else end,
        cron=model.cron,
        duration=model.duration or 0.0,
        timezone=model.timezone or "UTC",
        match=tuple(sorted(model.match.items())),
        excludes=model.counts == "exclude",
    )


def _timestamp(
    time: datetime | None, timezone: str | None, keys: Keys, key: str, problems: Problems
) -> float | None:
    if time is None or time.tzinfo:
        return time.timestamp() if time else None
    if timezone is None:
        if problems.sound(keys, "timezone"):
            cure = f"add its offset, as in {time.isoformat()}+01:00 or {time.isoformat()}Z, or set `timezone`"
            problems.add((*keys, key), f"has no time zone; {cure}")
        return None
    first, second = (time.replace(tzinfo=ZoneInfo(timezone), fold=fold) for fold in (0, 1))
    if first.timestamp() != second.timestamp():
        problem = "happens twice" if first.timestamp() < second.timestamp() else "is skipped"
        problems.add(
            (*keys, key),
            f"this time {problem} in {timezone}, where the clocks change then; "
            f"write {first.isoformat()} or {second.isoformat()}",
        )
    return first.timestamp()


def _check_one_off(model: MaintenanceModel, keys: Keys, problems: Problems) -> None:
    if model.start is None:
        cure = "add `from` and `until`, or `cron` and `for` if the work recurs"
        problems.add((*keys, "from"), f"missing; {cure}")
    elif model.until and model.duration:
        problems.add((*keys, "for"), "says the same as `until`; keep one of the two")
    elif not model.until and not model.duration:
        problems.add((*keys, "until"), "missing; add the time at which the work ends, or `for: 2h`")


def _check_recurring(cron: str, duration: float | None, keys: Keys, problems: Problems) -> None:
    if duration is None:
        problems.add((*keys, "for"), "missing; add how long the work lasts each time, as in `for: 2h`")
        return
    starts = islice(CronSim(cron, datetime(2000, 1, 1, tzinfo=UTC)), _STARTS_CHECKED)
    gap = min(((later - start).total_seconds() for start, later in pairwise(starts)), default=math.inf)
    if gap < duration:
        problems.add(
            (*keys, "for"),
            f"the rule starts again after {format_duration(gap)}, before the work has ended; shorten `for`, "
            "or let `cron` name only the start, as in `0 2 * * sun`",
        )


def _chosen_monitors(
    model: MaintenanceModel, monitors: list[Monitor], keys: Keys, problems: Problems
) -> list[Monitor]:
    """The monitors that the entry names, and whose series can have the labels of its `match`."""
    names = dict.fromkeys(monitor.name for monitor in monitors)
    if not problems.sound((), "monitors"):
        return []
    for index, name in enumerate(model.monitors or ()):
        if name not in names:
            problems.add((*keys, "monitors", index), f"no monitor has this name; {one_of(name, names)}")
    if not problems.sound(keys, "monitors", "match"):
        return []
    named = [monitor for monitor in monitors if monitor.name in (model.monitors or names)]
    labels = dict.fromkeys(label for monitor in named for label in monitor.labels)
    for label in model.match:
        if label not in labels:
            cure = one_of(label, labels) if labels else "they have no labels, so remove `match`"
            cure = "name monitors in `monitors`" if label == "monitor" else cure
            problems.add((*keys, "match", label), f"none of the entry's monitors has this label; {cure}")
    fitting = [monitor for monitor in named if model.match.keys() <= set(monitor.labels)]
    left_out = [name for name in model.monitors or () if all(monitor.name != name for monitor in fitting)]
    if (left_out or not fitting) and problems.sound(keys, "match"):
        problem = f"{left_out[0]} does not have all" if left_out else "no one monitor has all"
        problems.add((*keys, "match"), f"{problem} these labels; write an entry for each monitor")
    source = model.match.get(SOURCE_LABEL)
    chosen = [each for each in fitting if not each.source_count or source in (None, each.source)]
    if source is not None and fitting and not chosen:
        cure = one_of(source, dict.fromkeys(monitor.source for monitor in fitting))
        problems.add(
            (*keys, "match", SOURCE_LABEL), f"none of the entry's monitors reads this source; {cure}"
        )
    return chosen
