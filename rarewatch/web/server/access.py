"""Who may connect, by the --web-config file as it is now."""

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

_BCRYPT_READS = 72
"""Bytes of a password. Tools that make hashes drop the rest, while the library refuses it."""
_REMEMBERED = 1024
_NAME_KINDS = ("DNS", "IP Address", "email", "URI")


class Access:
    """For the event loop's thread only, once built."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.reload_ok = True
        self._stamps: dict[Path, tuple[int, ...] | None] = {}
        self._config = load_web_config(path, self._watch) if path else WebConfig()
        self._key = secrets.token_bytes(32)
        self._accepted: set[bytes] = set()
        self._hasher = ThreadPoolExecutor(1, "bcrypt")

    @property
    def headers(self) -> Mapping[str, str]:
        return self._config.headers

    def current(self) -> WebConfig:
        """Read again if any of its files has changed. A bad change leaves the last good settings."""
        if self.path and any(_stamp(path) != stamp for path, stamp in self._stamps.items()):
            self._stamps = {}
            try:
                self._config = self._successor(load_web_config(self.path, self._watch))
            except RarewatchError as error:
                self.reload_ok = False
                log.error("Keeping the last good web config. %s", error)
            else:
                self.reload_ok = True
                log.info("Reloaded the web config %s.", self.path)
        return self._config

    async def check(self, request: web.BaseRequest) -> None:
        """Raises the response that turns the client away."""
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
        """A password is hashed once, so that wrong guesses do not queue in front of a known scraper."""
        scheme, _, encoded = authorization.partition(" ")
        try:
            name, _, password = base64.b64decode(encoded.strip(), validate=True).partition(b":")
            own_hash = config.users.get(name.decode())
        except ValueError:
            return False
        if scheme.lower() != "basic":
            return False
        password = password[:_BCRYPT_READS]
        # An unknown name costs a hash too, or the time taken would tell which names exist.
        hashed = own_hash or next(iter(config.users.values()))
        proof = hmac.digest(self._key, hashed + password, "sha256")
        if own_hash and proof in self._accepted:
            return True
        loop = asyncio.get_running_loop()
        if not await loop.run_in_executor(self._hasher, bcrypt.checkpw, password, hashed) or not own_hash:
            return False
        if len(self._accepted) >= _REMEMBERED:
            self._accepted.clear()
        self._accepted.add(proof)
        return True

    def _successor(self, config: WebConfig) -> WebConfig:
        """A file caught half written is often valid, and must not open the door for that moment."""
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
        self._stamps[path] = _stamp(path)


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
