"""Sends alerts to Alertmanager."""

import time
from collections.abc import Sequence

import httpx

from rarewatch.display import format_time
from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.notify.senders.base import RefusedError, SendError, link
from rarewatch.notify.senders.http import HttpEndpoint
from rarewatch.settings import Receiver

_PATH = "/api/v2/alerts"
_BACKDATE = 5.0
"""Seconds by which the end of a resolved alert is moved into the past."""


class AlertmanagerSender:
    """Posts alerts to one member of an Alertmanager cluster, through its version 2 API."""

    batch_size = 256
    pause = 0.0

    def __init__(self, url: httpx.URL, receiver: Receiver, deadline: float, hold_for: float) -> None:
        path = url.path.rstrip("/").removesuffix(_PATH) + _PATH
        self._endpoint = HttpEndpoint(url.copy_with(path=path), receiver, deadline)
        self._hold_for = hold_for

    def send(self, alerts: Sequence[Alert], external_url: str | None) -> None:
        assumed_offset = self._endpoint.clock_offset
        self._post(alerts, external_url)
        if abs(self._endpoint.clock_offset - assumed_offset) > _BACKDATE / 2:
            # The answer showed that the server's clock is not what we assumed. Send corrected times.
            self._post(alerts, external_url)

    def abort(self) -> None:
        self._endpoint.abort()

    def _post(self, alerts: Sequence[Alert], external_url: str | None) -> None:
        now = time.time()
        try:
            self._endpoint.post([self._encode(alert, external_url, now) for alert in alerts])
        except RefusedError:
            # If the server refuses an empty list too, it is not an Alertmanager or it wants TLS.
            # The alerts are then not at fault, so they are kept.
            try:
                self._endpoint.post([])
            except RefusedError as error:
                raise SendError(f"{error}; check the receiver's URL") from None
            raise

    def _encode(self, alert: Alert, external_url: str | None, now: float) -> dict[str, object]:
        """Return the alert as the API wants it, with an `endsAt` that is safe on both machines' clocks.

        Alertmanager only compares `endsAt` with its own clock. It treats a firing alert whose end has
        passed as resolved, and ignores a resolve whose end is still in the future.
        """
        clocks = (now, now + self._endpoint.clock_offset)
        if alert.state == "resolved":
            ends_at = min(alert.ended_at or now, *clocks) - _BACKDATE
        else:
            ends_at = max(clocks) + self._hold_for
        encoded: dict[str, object] = {
            "labels": dict(alert.labels),
            "annotations": dict(alert.annotations),
            "startsAt": format_time(min(alert.started_at, ends_at)),
            "endsAt": format_time(ends_at),
        }
        if external_url:
            encoded["generatorURL"] = link(alert, external_url)
        return encoded
