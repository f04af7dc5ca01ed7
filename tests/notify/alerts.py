"""Alerts to send, and a stand-in for the daemon around a notifier."""

import time
from dataclasses import replace

from rarewatch.monitoring.alerts.alert import Alert, EndReason
from rarewatch.monitoring.alerts.links import series_page
from rarewatch.notify.notifier import Notifier
from rarewatch.settings import Receiver

EXTERNAL_URL = "https://rarewatch.example.net"


def firing(link="ams-1", **labels):
    return Alert(
        {"alertname": "RarewatchBreach", "monitor": "ber", "severity": "critical", "link": link, **labels},
        {"summary": f"link={link}: 41 failures in 3.6e12 trials over 1h."},
        "firing",
        time.time(),
        series_page("ber", {"link": link}),
    )


def resolved(alert, reason=EndReason.NOW_COMPLIANT):
    annotations = {**alert.annotations, "reason": str(reason)}
    return replace(alert, state="resolved", ended_at=time.time(), reason=reason, annotations=annotations)


def many(count):
    return [firing(f"link-{number}") for number in range(count)]


def hook(server, **settings):
    return Receiver("webhook", (getattr(server, "url", server),), **settings)


def members(*servers, **settings):
    return Receiver("alertmanager", tuple(server.url for server in servers), **settings)


def service(url, **settings):
    return Receiver("apprise", (url,), **settings)


class Daemon:
    """Keeps the firing alerts and the outbox as the daemon does."""

    def __init__(self, *receivers, firing=None, **options):
        self.firing = {}
        self.outbox = {}
        self.done = []
        self.notifier = Notifier(
            receivers, EXTERNAL_URL, firing or (lambda: self.firing.values()), self._delete, **options
        )

    def poll(self, *alerts):
        deliveries = self.notifier.route(alerts)
        latest = {**self.firing, **{alert.fingerprint: alert for alert in alerts}}
        self.firing = {key: alert for key, alert in latest.items() if alert.state == "firing"}
        self.restore(deliveries)
        return deliveries

    def restore(self, deliveries):
        self.outbox.update({(each.target, each.alert.fingerprint): each for each in deliveries})
        self.notifier.submit(deliveries)

    def deliver(self, *alerts):
        self.poll(*alerts)
        return self.notifier.flush(120)

    def status(self):
        return self.notifier.status()[0]

    def _delete(self, deliveries):
        self.done += deliveries
        for each in deliveries:
            if self.outbox.get(key := (each.target, each.alert.fingerprint)) is each:
                del self.outbox[key]
