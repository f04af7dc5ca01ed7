"""One call to Apprise, in a thread of its own, with rarewatch's rules for proxies and certificates.

Apprise takes no HTTP session and no TLS context, and it tells only whether a message was accepted. So
`install_hooks` steps into its requests, its mail and its log. Requests and mail of other threads are
left as they are, but Apprise's log is silenced for the whole process.
Import this module only if Apprise is installed.
"""

import json
import logging
import ssl
import threading
from functools import cache
from pathlib import Path
from typing import Any

import requests
from requests.adapters import HTTPAdapter

from rarewatch.errors import RarewatchError
from rarewatch.http_access import proxy_for, send_through
from rarewatch.http_client import route_through, tls_context, tls_context_for_requests
from rarewatch.notify.senders.incidents import Rewrite
from rarewatch.notify.senders.messages import Message

_CAUSES = {
    "CERTIFICATE_VERIFY_FAILED": "the server's certificate is not trusted",
    "Tunnel connection failed: 407": "the proxy wants another user or password",
    "Tunnel connection failed": "the proxy did not connect to the service",
    "Connection refused": "connection refused",
    "timed out": "no answer in time",
    "Name or service not known": "unknown host",
    "name resolution": "unknown host",
    "(535,": "the mail server refused the login",
    "Sending email to": "the mail server refused a recipient or the message",
}


class AppriseCall(threading.Thread):
    """Sends one message. It is a thread because a call to Apprise cannot be interrupted."""

    def __init__(
        self,
        service: Any,
        message: Message,
        rewrite: Rewrite | None,
        ca_file: Path | None,
        finished: threading.Event,
    ) -> None:
        super().__init__(name="notify-apprise", daemon=True)
        self.accepted: bool | None = None
        """None until the call has returned."""
        self.cause = "the service did not accept the message; try its URL with `apprise -vv`"
        self.route = ""
        self.responses: list[requests.Response] = []
        self.unanswered = 0
        """The number of requests that got no response."""
        self.reached_someone = False
        self.rewrite, self.ca_file = rewrite, ca_file
        self.adapter = _Adapter()
        self._service, self._message, self._finished = service, message, finished

    def run(self) -> None:
        accepted = False
        try:
            message = self._message
            accepted = self._service.notify(
                body=message.body, title=message.title, notify_type=message.tone, body_format="text"
            )
        except RarewatchError as error:
            self.cause = str(error)
        except Exception as error:
            self.cause = f"Apprise failed with {type(error).__name__}"
        self.adapter.close()
        self.accepted = bool(accepted)
        self._finished.set()


def _current_call() -> AppriseCall | None:
    thread = threading.current_thread()
    return thread if isinstance(thread, AppriseCall) else None


class _Adapter(HTTPAdapter):
    """Makes the HTTP requests of a call, and keeps their responses."""

    def send(self, request: Any, *arguments: Any, **options: Any) -> requests.Response:
        call = _current_call()
        assert call
        if call.rewrite and request.body:
            request.url, body = call.rewrite(request.url, json.loads(request.body))
            request.prepare_body(json.dumps(body), None)
            call.rewrite = None  # A redirect repeats the request that has been rewritten.
        call.route = ""
        call.unanswered += 1
        proxy = proxy_for(request.url)
        send_through(proxy, request, options)
        call.route = route_through(proxy)
        call.responses.append(response := super().send(request, *arguments, **options))
        call.unanswered -= 1
        return response

    def build_connection_pool_key_attributes(self, request: Any, verify: Any, cert: Any = None) -> Any:
        host, pool = super().build_connection_pool_key_attributes(request, verify, cert)
        if verify and host["scheme"] == "https":
            return host, {**pool, "ssl_context": tls_context_for_requests(verify)}
        return host, pool


class _SslForMail:
    """Stands in for the `ssl` module in Apprise's SMTP client."""

    def __getattr__(self, name: str) -> Any:
        if name == "create_default_context" and (call := _current_call()):
            return lambda: tls_context(call.ca_file)
        return getattr(ssl, name)


def _note_failure_cause(record: logging.LogRecord) -> bool:
    """Note from Apprise's log why a call failed. Drop every record, because they quote tokens."""
    tells_cause = record.levelno >= logging.WARNING or "Exception" in str(record.msg)[:30]
    if tells_cause and (call := _current_call()):
        text = record.getMessage()
        call.cause = next((cause for sign, cause in _CAUSES.items() if sign in text), call.cause)
    return False


def note_deliveries(service: Any) -> None:
    """Have each call learn whether a recipient got its message. A 2xx may be only that of a login."""
    usual = service.mark_delivered

    def mark_delivered(key: Any, per_message: bool = False) -> None:
        # `per_message` marks what goes with a message, such as an icon.
        if not per_message and (call := _current_call()):
            call.reached_someone = True
        usual(key, per_message)

    service.mark_delivered = mark_delivered


@cache
def _hook_requests() -> None:
    usual_adapter = requests.Session.get_adapter

    def get_adapter(self: requests.Session, url: str) -> Any:
        adapter, call = usual_adapter(self, url), _current_call()
        return call.adapter if call and type(adapter) is HTTPAdapter else adapter

    requests.Session.get_adapter = get_adapter  # type: ignore[method-assign]


def install_hooks() -> None:
    """Call this before Apprise reads a URL, which it may log. It is safe to call again."""
    from apprise.plugins.email import smtp

    vars(smtp)["ssl"] = _SslForMail()
    _hook_requests()
    log = logging.getLogger("apprise")
    log.propagate = False
    log.setLevel(logging.DEBUG)
    log.addFilter(_note_failure_cause)
