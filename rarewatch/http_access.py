"""The URL and credentials of an HTTP server, and the secrets in them. This module imports no HTTP client."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Protocol, runtime_checkable
from urllib.parse import unquote, urlsplit

from rarewatch.redaction import remember_secret
from rarewatch.settings import BasicAuth

# Shorter header values are not masked. A value such as `1` is no secret, and masking it garbles messages.
_SHORTEST_SECRET_HEADER = 4


@runtime_checkable
class HttpAccess(Protocol):
    """The settings with which a receiver or a source logs in, and checks its server."""

    @property
    def headers(self) -> Mapping[str, str]: ...
    @property
    def basic_auth(self) -> BasicAuth | None: ...
    @property
    def bearer_token_file(self) -> Path | None: ...
    @property
    def ca_file(self) -> Path | None: ...


def remember_http_secrets(access: HttpAccess) -> None:
    for name, value in access.headers.items():
        credentials = value.partition(" ")[2] if name.lower().endswith("authorization") else ""
        for secret in (value, credentials):
            if len(secret) >= _SHORTEST_SECRET_HEADER:
                remember_secret(secret)
    if access.basic_auth:
        remember_secret(access.basic_auth.password or "")


def remember_url_password(url: str) -> None:
    with suppress(ValueError):
        password = urlsplit(url).password or ""
        remember_secret(password)
        remember_secret(unquote(password))


def http_url_problem(url: str) -> str | None:
    """Say what is wrong with an HTTP URL, without quoting the URL, which may be a secret."""
    if not url.lower().startswith(("http://", "https://")):
        return "not an HTTP URL; start it with http:// or https://"
    if " " in url or not url.isprintable() or re.search(r"(?i)^[^?]*,https?://", url):
        return "holds a space or more than one URL; write a space as %20, and several URLs as [one, two]"
    with suppress(ValueError):
        parts = urlsplit(url)
        if re.fullmatch(r"[\w.:%-]+", parts.hostname or "") and parts.port != 0 and "@" not in parts.fragment:
            return None
    return "cannot find the host and port; write http://host:port/path, and any password under `basic_auth`"
