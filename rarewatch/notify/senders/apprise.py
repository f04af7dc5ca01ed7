"""Chat, e-mail and incident services, through Apprise."""

import logging
import re
import threading
from collections.abc import Sequence
from typing import Any

from rarewatch.errors import RarewatchError
from rarewatch.http_client import trusted_certificates
from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.notify.senders.base import SendError, error_for_status
from rarewatch.notify.senders.messages import Message, compose, without_markup
from rarewatch.settings import Receiver

_INCIDENT_KEYS = {
    "NotifyPagerDuty": "dedup",
    "NotifyFireHydrant": "dedup",
    "NotifyGoAlert": "dedup",
    "NotifyILert": "dedup",
    "NotifyIncidentIO": "dedup",
    "NotifyOpsiMate": "dedup",
    "NotifySquadcast": "dedup",
    "NotifyPagerTree": "thirdparty",
    "NotifySIGNL4": "external_id",
    "NotifyOpsgenie": "alias",
    "NotifyJira": "alias",
    "NotifySplunk": "entity_id",
}
"""Services that open and close incidents, and the setting that names the incident."""
_WITHOUT_MARKUP = ("NotifyEmail", "NotifyJSON", "NotifyXML", "NotifyForm", *_INCIDENT_KEYS)
_CAUSES = {
    "CERTIFICATE_VERIFY_FAILED": "the server's certificate is not trusted",
    "Connection refused": "connection refused",
    "timed out": "no answer in time",
    "Name or service not known": "unknown host",
    "name resolution": "unknown host",
    "(535,": "the mail server refused the login",
    "Sending email to": "the mail server refused a recipient or the message",
}
_MAX_HUNG = 4
"""No new call to Apprise is started while this many have not returned."""


class _Attempt(threading.Thread):
    """A thread for one call to Apprise, which cannot be interrupted and only logs why it failed."""

    def __init__(self, service: Any, message: Message, finished: threading.Event) -> None:
        super().__init__(name="notify-apprise", daemon=True)
        self.accepted: bool | None = None
        self.error = SendError("the service did not accept the message; try its URL with `apprise -vv`")
        self._service, self._message, self._finished = service, message, finished

    def run(self) -> None:
        accepted = False
        try:
            message = self._message
            accepted = self._service.notify(
                body=message.body, title=message.title, notify_type=message.tone, body_format="text"
            )
        except Exception as error:
            self.error = SendError(f"Apprise failed with {type(error).__name__}")
        self.accepted = bool(accepted)
        self._finished.set()


def _note_failure_cause(record: logging.LogRecord) -> bool:
    """Note from Apprise's log why an attempt failed. Drop every record, because they quote tokens."""
    attempt = threading.current_thread()
    tells_cause = record.levelno >= logging.WARNING or "Exception" in str(record.msg)[:30]
    if isinstance(attempt, _Attempt) and tells_cause:
        text = record.getMessage()
        if status := re.search(r"error=(\d{3})\b", text):
            attempt.error = error_for_status(int(status[1]))
        elif cause := next((cause for sign, cause in _CAUSES.items() if sign in text), None):
            attempt.error = SendError(cause)
    return False


def _load_service(url: str) -> Any:
    try:
        import apprise
    except ImportError:
        raise RarewatchError(
            "Apprise is missing; install its extra, with `pip install '.[apprise]'` from the checkout"
        ) from None
    log = logging.getLogger("apprise")
    log.propagate = False
    log.setLevel(logging.DEBUG)
    log.addFilter(_note_failure_cause)
    asset = apprise.AppriseAsset(
        app_id="rarewatch", app_desc="rarewatch", image_url_mask="", image_url_logo=""
    )
    service = apprise.Apprise.instantiate(url, asset=asset)
    if service is None:
        raise RarewatchError("Apprise cannot parse the URL; see https://appriseit.com/services/ for its form")
    if not service.enabled:
        raise RarewatchError("Apprise lacks a package for this service; `apprise --details` names it")
    return service


class AppriseSender:
    """Sends alerts as text messages to one Apprise URL."""

    def __init__(self, url: str, receiver: Receiver, deadline: float) -> None:
        self._service = service = _load_service(url)
        self._deadline = deadline
        self._hung: list[_Attempt] = []
        self._finished = threading.Event()
        self._aborted = False
        plugin = type(service).__name__
        if receiver.headers or receiver.basic_auth or receiver.bearer_token_file:
            raise RarewatchError("an Apprise receiver takes its credentials and headers in its URL")
        if receiver.ca_file:
            if plugin == "NotifyEmail":
                raise RarewatchError("e-mail cannot use ca_file; name the file in the variable SSL_CERT_FILE")
            trusted_certificates(receiver.ca_file)
            service.verify_certificate = str(receiver.ca_file)
        self._quote = str if plugin in _WITHOUT_MARKUP else without_markup
        self._incident_key = _INCIDENT_KEYS.get(plugin)
        if self._incident_key:
            if not hasattr(service, self._incident_key):
                raise RarewatchError(
                    "this Apprise cannot close the service's incidents; install version 2.4 or later"
                )
            if getattr(service, "entity", None):
                raise RarewatchError("remove `entity` from the URL: one recovery would close another alert")
            # By default PagerDuty's plugin opens an incident for every message, a recovery too.
            service.action = "map"
        self.batch_size = 1 if self._incident_key else 1_000_000
        self.pause = 1.0 if self._incident_key else 2.0

    def send(self, alerts: Sequence[Alert], external_url: str | None) -> None:
        # The margin is for the title, which some services put into the body, and for escapes.
        room = min(max(self._service.body_maxlen * 4 // 5 - 80, 80), 3000)
        message = compose(alerts, external_url, room, self._quote)
        if self._incident_key:
            setattr(self._service, self._incident_key, f"rarewatch-{alerts[0].fingerprint}")
            if alerts[0].state == "resolved":
                message = Message(message.title, message.body, "success")
        self._call(message)

    def abort(self) -> None:
        self._aborted = True
        self._finished.set()

    def _call(self, message: Message) -> None:
        self._hung = [attempt for attempt in self._hung if attempt.is_alive()]
        self._finished = threading.Event()
        if len(self._hung) < _MAX_HUNG and not self._aborted:
            attempt = _Attempt(self._service, message, self._finished)
            attempt.start()
            self._finished.wait(self._deadline)
            if attempt.accepted:
                return
            if attempt.accepted is not None:
                raise attempt.error
            self._hung.append(attempt)
        raise SendError(f"no answer within {self._deadline:g}s")
