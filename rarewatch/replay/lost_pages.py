"""Replays a history once more with a larger `burst`, to show which pages that would lose."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from rarewatch.display import format_time
from rarewatch.documents import alert_document
from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.notify.priority import lane_of
from rarewatch.replay.feeds.base import Feed
from rarewatch.replay.run import Outcome
from rarewatch.replay.variation import INCIDENT

Document = dict[str, Any]


def burst_trial(
    feed: Feed, outcome: Outcome, found: Document, replay: Callable[[Feed, float], Outcome]
) -> Document | None:
    """Try the largest suggested value. Without one, try the variance ratio that an incident caused.

    `replay` runs a feed up to a time.
    """
    suggested = [each["suggested_burst"] for each in found["bursts"]]
    tempting = [math.ceil(each["variance_ratio"]) for each in found["variation"] if each["cause"] == INCIDENT]
    if not suggested and not tempting:
        return None
    burst, monitor, pages = max(suggested or tempting), feed.grid.monitor, _pages(outcome.episodes)
    remaining = defaultdict(list)
    if pages:
        # `exact` cannot allow for bursts, so whoever sets `burst` must change that too.
        windows = tuple(replace(w, method="explicit") if w.method == "exact" else w for w in monitor.windows)
        again = feed.again(replace(monitor, burst=burst, windows=windows))
        for page in _pages(replay(again, max(page.ended_at or math.inf for page in pages)).episodes):
            remaining[page.fingerprint].append(page)
    lost, delayed = [], []
    for page in pages:
        same = next((other for other in remaining[page.fingerprint] if _overlap(page, other)), None)
        if same is None:
            lost.append(alert_document(page))
        elif same.started_at > page.started_at:
            delayed.append({**alert_document(page), "delayed_to": format_time(same.started_at)})
    return {
        "burst": burst,
        "suggested": bool(suggested),
        "pages": len(pages),
        "lost": lost,
        "delayed": delayed,
    }


def _pages(episodes: Sequence[Alert]) -> list[Alert]:
    """The alerts that delivery takes for pages: those of any severity but a warning or less."""
    return [alert for alert in episodes if lane_of(alert).level == 0]


def _overlap(one: Alert, other: Alert) -> bool:
    return one.started_at < (other.ended_at or math.inf) and other.started_at < (one.ended_at or math.inf)
