"""What a way of sending must do, and the ways in which an attempt fails."""

from collections.abc import Sequence
from http import HTTPStatus
from typing import Protocol

from rarewatch.monitoring.alerts.alert import Alert


class SendError(Exception):
    """The alerts are kept, and sent again later."""

    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class ChokedError(SendError):
    """The receiver broke on this batch, perhaps over its size or one alert in it."""


class RefusedError(SendError):
    """The receiver will never take this content."""


class Sender(Protocol):
    batch_size: int
    pause: float
    """Seconds to leave between attempts."""

    def send(self, alerts: Sequence[Alert], external_url: str | None) -> None:
        """Returns once all are accepted, or raises SendError. Either happens within a deadline."""

    def abort(self) -> None:
        """From another thread: give up the attempt under way, and start no other."""


def link(alert: Alert, external_url: str | None) -> str:
    return f"{external_url}/{alert.page}" if external_url else ""


def error_for_status(status: int, detail: str = "", retry_after: float = 0.0) -> SendError:
    """Only a verdict on the content is final. A wrong token or path gets corrected, and then
    the page is still wanted."""
    try:
        message = f"HTTP {status} {HTTPStatus(status).phrase}"
    except ValueError:
        message = f"HTTP {status}"
    if status in (400, 413, 422):
        return RefusedError(f"{message}: {detail}" if detail else message)
    if status == 500:
        return ChokedError(message, retry_after)
    if status in (401, 403, 407):
        message += "; check the receiver's credentials"
    elif 300 <= status < 400:
        message += "; redirects are not followed, so give the final URL"
    elif status in (404, 405, 410):
        message += "; check the receiver's URL"
    return SendError(message, retry_after)
