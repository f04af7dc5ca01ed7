"""Logs the alerts that fire and resolve: one by one, or summed up if there are many."""

import logging
from collections import defaultdict
from collections.abc import Iterable

from rarewatch.display import format_count, format_counted
from rarewatch.monitoring.alerts.alert import Alert, AlertGroup

log = logging.getLogger("rarewatch.alerts")

MAX_ONE_BY_ONE = 50
"""The most alerts of one group that one poll logs in full."""
EXAMPLES = 3


def log_transitions(alerts: Iterable[Alert]) -> None:
    """Each group is judged on its own, so that a flood of one kind hides no alert of another."""
    groups: dict[AlertGroup, list[Alert]] = defaultdict(list)
    for alert in alerts:
        groups[alert.group].append(alert)
    for group, members in groups.items():
        level = logging.WARNING if group.state == "firing" else logging.INFO
        subject = f"{group.alertname} {group.state}" + (f" on {group.window}" if group.window else "")
        is_flood = len(members) > MAX_ONE_BY_ONE
        for alert in members[:EXAMPLES] if is_flood else members:
            log.log(level, "%s: %s", subject, alert.annotations["summary"], extra={"monitor": group.monitor})
        if is_flood:
            log.log(
                level,
                "%s: %s of severity %s in all%s, of which %s are not logged",
                subject,
                format_counted(len(members), "alert"),
                group.severity,
                f" ({group.reason})" if group.reason else "",
                format_count(len(members) - EXAMPLES),
                extra={
                    **{name: value for name, value in group._asdict().items() if value},
                    "count": len(members),
                },
            )
