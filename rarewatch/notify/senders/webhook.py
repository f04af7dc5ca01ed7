"""A webhook that takes Alertmanager's version 4 payload."""

import hashlib
from collections.abc import Mapping, Sequence

import httpx

from rarewatch.display import format_time
from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.notify.senders.base import link
from rarewatch.notify.senders.http import HttpEndpoint
from rarewatch.settings import Receiver

_NO_END = "0001-01-01T00:00:00Z"


def _common(mappings: Sequence[Mapping[str, str]]) -> dict[str, str]:
    return {
        name: value
        for name, value in mappings[0].items()
        if all(other.get(name) == value for other in mappings)
    }


def _payload(alerts: Sequence[Alert], external_url: str | None) -> dict[str, object]:
    labels = _common([alert.labels for alert in alerts])
    # A receiver may close everything under a group's key on `resolved`. A payload holds only what
    # changed, so its key must stand for these alerts and no others.
    members = ",".join(sorted(alert.fingerprint for alert in alerts))
    return {
        "version": "4",
        "groupKey": hashlib.blake2b(members.encode(), digest_size=8).hexdigest(),
        "truncatedAlerts": 0,
        "status": "firing" if any(alert.state == "firing" for alert in alerts) else "resolved",
        "receiver": "rarewatch",
        "groupLabels": labels,
        "commonLabels": labels,
        "commonAnnotations": _common([alert.annotations for alert in alerts]),
        "externalURL": external_url or "",
        "alerts": [
            {
                "status": alert.state,
                "labels": dict(alert.labels),
                "annotations": dict(alert.annotations),
                "startsAt": format_time(alert.started_at),
                "endsAt": _NO_END if alert.ended_at is None else format_time(alert.ended_at),
                "generatorURL": link(alert, external_url),
                "fingerprint": alert.fingerprint,
            }
            for alert in alerts
        ],
    }


class WebhookSender:
    """Posts alerts to one webhook URL."""

    batch_size = 100
    pause = 0.0

    def __init__(self, url: httpx.URL, receiver: Receiver, deadline: float) -> None:
        self._endpoint = HttpEndpoint(url, receiver, deadline)

    def send(self, alerts: Sequence[Alert], external_url: str | None) -> None:
        self._endpoint.post(_payload(alerts, external_url))

    def abort(self) -> None:
        self._endpoint.abort()
