"""Decides who may connect, from the current contents of the --web-config file."""

import asyncio
import base64
import hmac
import logging
import secrets
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import bcrypt
from aiohttp import web

from rarewatch.errors import RarewatchError
from rarewatch.web.server.web_config import WebConfig, canonical_name, load_web_config

log = logging.getLogger(__name__)

_BCRYPT_MAX_BYTES = 72
"""bcrypt uses only this much of a password. Tools that make hashes drop the rest; the library refuses it."""
_MAX_CACHED_LOGINS = 1024
_NAME_KINDS = ("DNS", "IP Address", "email", "URI")


class Access:
    """Checks client certificates and passwords. Once built, only the event loop's thread may use it."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.reload_ok = True
        self._file_versions: dict[Path, tuple[int, ...] | None] = {}
        self._config = load_web_config(path, self._watch) if path else WebConfig()
        self._key = secrets.token_bytes(32)
        self._accepted: set[bytes] = set()
        self._hasher = ThreadPoolExecutor(1, "bcrypt")

    @property
    def headers(self) -> Mapping[str, str]:
        return self._config.headers

    def current(self) -> WebConfig:
        """Return the web config, reloaded if any of its files changed.

        A bad change keeps the last good one.
        """
        if self.path and any(_file_version(path) != version for path, version in self._file_versions.items()):
            self._file_versions = {}
            try:
                self._config = self._checked_reload(load_web_config(self.path, self._watch))
            except RarewatchError as error:
                self.reload_ok = False
                log.error("Keeping the last good web config. %s", error)
            else:
                self.reload_ok = True
                log.info("Reloaded the web config %s.", self.path)
        return self._config

    async def check(self, request: web.BaseRequest) -> None:
        """Raise an HTTP 401 or 403 response if the client is not allowed in."""
        config = self.current()
        if config.allowed_sans:
            certificate = request.get_extra_info("peercert") or {}
            names = [name for kind, name in certificate.get("subjectAltName", ()) if kind in _NAME_KINDS]
            if config.allowed_sans.isdisjoint(map(canonical_name, names)):
                raise web.HTTPForbidden(text="The client certificate has no name in client_allowed_sans.\n")
        if config.users and not await self._is_user(config, request.headers.get("Authorization", "")):
            challenge = {"WWW-Authenticate": 'Basic realm="rarewatch", charset="UTF-8"'}
            raise web.HTTPUnauthorized(text="A user name and password are needed.\n", headers=challenge)

    def close(self) -> None:
        self._hasher.shutdown(wait=False, cancel_futures=True)

    async def _is_user(self, config: WebConfig, authorization: str) -> bool:
        """Check the user name and password in an Authorization header.

        Correct logins are cached, so that a known scraper does not wait for bcrypt behind wrong guesses.
        """
        scheme, _, encoded = authorization.partition(" ")
        try:
            name, _, password = base64.b64decode(encoded.strip(), validate=True).partition(b":")
            own_hash = config.users.get(name.decode())
        except ValueError:
            return False
        if scheme.lower() != "basic":
            return False
        password = password[:_BCRYPT_MAX_BYTES]
        # Run bcrypt for an unknown name too. Otherwise the response time would reveal which names exist.
        hashed = own_hash or next(iter(config.users.values()))
        login_digest = hmac.digest(self._key, hashed + password, "sha256")
        if own_hash and login_digest in self._accepted:
            return True
        loop = asyncio.get_running_loop()
        if not await loop.run_in_executor(self._hasher, bcrypt.checkpw, password, hashed) or not own_hash:
            return False
        if len(self._accepted) >= _MAX_CACHED_LOGINS:
            self._accepted.clear()
        self._accepted.add(login_digest)
        return True

    def _checked_reload(self, config: WebConfig) -> WebConfig:
        """Return the reloaded config, unless it switches TLS on or off or removes a protection.

        A half-written file is often valid, and must not let everyone in while it is being written.
        """
        old = self._config
        if (config.tls is None) != (old.tls is None):
            raise RarewatchError(f"{self.path}: restart rarewatch to turn TLS on or off.")
        if old.users and not config.users:
            raise RarewatchError(f"{self.path}: restart rarewatch to turn basic authentication off.")
        if old.tls and config.tls and config.tls.verify_mode < old.tls.verify_mode:
            raise RarewatchError(f"{self.path}: restart rarewatch to stop requiring client certificates.")
        if old.allowed_sans and not config.allowed_sans:
            raise RarewatchError(f"{self.path}: restart rarewatch to do without client_allowed_sans.")
        return config

    def _watch(self, path: Path) -> None:
        self._file_versions[path] = _file_version(path)


def _file_version(path: Path) -> tuple[int, ...] | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
