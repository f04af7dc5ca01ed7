"""Selects one page of series or alerts. For speed, objects are built only for the items on that page."""

from collections.abc import Collection, Sequence

import numpy as np

from rarewatch.display import format_labels
from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.monitoring.alerts.conditions import CONDITIONS
from rarewatch.monitoring.alerts.messages import alert_at
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask
from rarewatch.monitoring.snapshot import ActiveAlerts, Snapshot
from rarewatch.notify.priority import lane_for
from rarewatch.settings import SOURCE_LABEL
from rarewatch.web.incidents import INCIDENT_FILTERS, affected_series
from rarewatch.web.parameters import Page, Parameters, Search
from rarewatch.web.series_status import (
    STATUS_BY_ALERTNAME,
    SeriesStatus,
    SeriesWindow,
    sort_scores,
    window_statuses,
)

_STATES = ("firing", "overflow", "pending")
_URGENCY = list(CONDITIONS)
ALERT_FILTERS = ("monitor", "window", "state", "alertname", "severity", "label", "q")


def select_series(
    snapshots: Sequence[Snapshot],
    parameters: Parameters,
    wanted: Collection[SeriesStatus],
    default_limit: int,
    *,
    worst_first: bool,
    worst_window_only: bool,
) -> Page[SeriesWindow]:
    """Return one page of the series' windows that match the request.

    Unless `worst_first` is set, the order is by monitor, row and window, which a poll does not change.
    """
    search, names = parameters.search(), parameters.windows(snapshots)
    offset, limit = parameters.paging(default_limit)
    incidents = parameters.every("incident", INCIDENT_FILTERS)
    is_wanted = np.array([not wanted or status in wanted for status in SeriesStatus])
    found, scores = [], []
    for snapshot in snapshots:
        windows = [columns for columns in snapshot.windows if not names or columns.window.name in names]
        if not windows:
            continue
        chosen = is_wanted[np.array([window_statuses(snapshot, columns) for columns in windows])]
        chosen &= _matching(snapshot, search)
        if incidents:
            chosen &= affected_series(snapshot, incidents)
        if worst_first or worst_window_only:
            score = np.array([sort_scores(snapshot, columns) for columns in windows])
            if worst_window_only:
                chosen &= score.argmax(axis=0) == np.arange(len(windows))[:, np.newaxis]
            scores.append(score.T[chosen.T])
        found.append((snapshot, windows, np.flatnonzero(chosen.T)))

    starts = np.cumsum([0, *(len(cells) for _, _, cells in found)])
    total = int(starts[-1])
    end = min(offset + limit, total)
    places = _largest(np.concatenate(scores), end)[offset:] if worst_first and total else range(offset, end)
    items = []
    for place in places:
        which = int(np.searchsorted(starts, place, side="right")) - 1
        snapshot, windows, cells = found[which]
        row, window = divmod(int(cells[place - starts[which]]), len(windows))
        items.append(SeriesWindow(snapshot, row, windows[window]))
    return Page(items, total, offset, limit)


def select_alerts(snapshots: Sequence[Snapshot], parameters: Parameters, default_limit: int) -> Page[Alert]:
    """Return one page of the alerts that match the request.

    Firing alerts come before pending ones, then the most urgent first, then the newest of each rule.
    """
    search, windows = parameters.search(), parameters.windows(snapshots)
    offset, limit = parameters.paging(default_limit)
    states = parameters.every("state", _STATES) or ["firing", "pending"]
    alertnames, severities = parameters.every("alertname", STATUS_BY_ALERTNAME), parameters.every("severity")
    found: list[tuple[str, Snapshot, ActiveAlerts, Indexes]] = []
    for snapshot in snapshots:
        groups = [
            group
            for group in _with_counted(snapshot)
            if len(group.firing)
            and (not windows or group.rule.window in windows)
            and (not alertnames or group.rule.alertname in alertnames)
            and (not severities or group.rule.labels["severity"] in severities)
        ]
        if groups:
            matching_series = _matching(snapshot, search)
            for group in groups:
                if group.rows is not None:
                    matches = matching_series[group.rows]
                elif group.counted:
                    matches = np.array([matching_series[group.counted.rows].any()])
                else:
                    matches = np.array([_matches_monitor(snapshot, search)])
                by_state = {"firing": group.firing, "pending": ~group.firing}
                for state, chosen in ({"overflow": group.firing} if group.in_overflow else by_state).items():
                    if state in states:
                        found.append((state, snapshot, group, np.flatnonzero(matches & chosen)))
    found.sort(key=lambda entry: (_STATES.index(entry[0]), _urgency(entry[2])))

    items: list[Alert] = []
    total = 0
    for _, snapshot, group, positions in found:
        start, end = max(offset - total, 0), min(offset + limit - total, len(positions))
        if start < end:
            newest = positions[_largest(group.started_at[positions], end)[start:]]
            items += [alert_at(snapshot, group, position) for position in newest.tolist()]
        total += len(positions)
    return Page(items, total, offset, limit)


def series_alerts(snapshot: Snapshot, row: int | None) -> list[Alert]:
    """Return the alerts of the series at `row`, and those about the whole monitor, which concern it too.

    If `row` is None, return only those about the whole monitor.
    """
    alerts = [
        alert_at(snapshot, group, position)
        for group in sorted(_with_counted(snapshot), key=_urgency)
        if not group.counted
        for position in ([0] if group.rows is None else np.flatnonzero(group.rows == row).tolist())
    ]
    return sorted(alerts, key=lambda alert: _STATES.index(alert.state))


def count_alerts(snapshot: Snapshot) -> dict[str, int]:
    firing = sum(int(np.count_nonzero(group.firing)) for group in snapshot.alerts)
    return {"firing": firing, "pending": sum(len(group.firing) for group in snapshot.alerts) - firing}


def _urgency(group: ActiveAlerts) -> tuple[int, int]:
    """Pages come before warnings, as they do in delivery. Then the most urgent kind comes first."""
    return lane_for("", group.rule.labels.get("severity", "")).level, _URGENCY.index(group.rule.when)


def _with_counted(snapshot: Snapshot) -> list[ActiveAlerts]:
    """Return the snapshot's alerts, and also those that an overflow alert stands for."""
    return [*snapshot.alerts, *(group.counted for group in snapshot.alerts if group.counted)]


def _matching(snapshot: Snapshot, search: Search) -> Mask:
    names, keys = snapshot.monitor.labels, snapshot.keys
    mask = np.ones(len(keys), dtype=bool)
    for name, value in search.labels:
        if name in names:
            index = names.index(name)
            mask &= np.array([key[index] == value for key in keys], dtype=bool)
        else:
            mask &= not value
    if terms := [term for term in search.terms if term not in snapshot.monitor.name.casefold()]:
        form = " ".join(f"{name}=%s" for name in names)
        texts = [(form % key).casefold() for key in keys]
        for term in terms:
            mask &= np.array([term in text for text in texts], dtype=bool)
    return mask


def _matches_monitor(snapshot: Snapshot, search: Search) -> bool:
    monitor = snapshot.monitor
    labels = {SOURCE_LABEL: monitor.source} if monitor.source_count else {}
    text = f"{monitor.id} {format_labels(labels)}".casefold()
    has_labels = all(labels.get(name, "") == value for name, value in search.labels)
    return has_labels and all(term in text for term in search.terms)


def _largest(scores: Floats, count: int) -> Indexes:
    """Return the positions of the `count` largest scores, largest first.

    Ties keep their order, so that pages never overlap.
    """
    contenders = np.flatnonzero(scores >= np.partition(scores, -count)[-count])
    return contenders[np.argsort(-scores[contenders], kind="stable")[:count]]
