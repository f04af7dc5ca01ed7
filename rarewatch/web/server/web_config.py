"""The --web-config file, in the format of Prometheus's exporter toolkit."""

import difflib
import ipaddress
import re
import ssl
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from rarewatch.config.parsing.document import Document, read_yaml
from rarewatch.errors import RarewatchError

_Choice = TypeVar("_Choice")

_TLS = "tls_server_config"
_TLS_KEYS = (
    "cert_file",
    "key_file",
    "client_auth_type",
    "client_ca_file",
    "client_allowed_sans",
    "min_version",
    "max_version",
)
_HEADERS = (
    "Content-Security-Policy",
    "Strict-Transport-Security",
    "X-Content-Type-Options",
    "X-Frame-Options",
    "X-XSS-Protection",
)
_CLIENT_AUTH = {
    "NoClientCert": ssl.CERT_NONE,
    "VerifyClientCertIfGiven": ssl.CERT_OPTIONAL,
    "RequireAndVerifyClientCert": ssl.CERT_REQUIRED,
}
_VERSIONS = {"TLS12": ssl.TLSVersion.TLSv1_2, "TLS13": ssl.TLSVersion.TLSv1_3}
_UNSUPPORTED = {
    "cert": "Put the certificate in a file and use cert_file.",
    "key": "Put the key in a file and use key_file.",
    "client_ca": "Put the certificate in a file and use client_ca_file.",
    **dict.fromkeys(
        ("cipher_suites", "curve_preferences", "prefer_server_cipher_suites", "rate_limit"),
        "Remove it, or put a reverse proxy in front of rarewatch.",
    ),
}
_BCRYPT = re.compile(r"\$2[aby]\$(0[4-9]|[12]\d|3[01])\$[./A-Za-z0-9]{21}[.Oeu][./A-Za-z0-9]{31}")


@dataclass(frozen=True)
class WebConfig:
    tls: ssl.SSLContext | None = None
    allowed_sans: frozenset[str] = frozenset()
    users: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    headers: Mapping[str, str] = field(default_factory=dict)


def load_web_config(path: Path, reading: Callable[[Path], None] = lambda path: None) -> WebConfig:
    """`reading` hears of each file just before it is read. Messages never quote a value."""
    reading(path)
    document = read_yaml(path)
    top = _Section(document, (), document.data, (_TLS, "http_server_config", "basic_auth_users"))
    tls = top.section(_TLS, _TLS_KEYS)
    context = _tls_context(tls, reading) if _TLS in top.values else None
    return WebConfig(context, _allowed_sans(tls), _users(top), _headers(top))


def canonical_name(name: str) -> str:
    """An IPv6 address has many spellings."""
    try:
        return str(ipaddress.ip_address(name))
    except ValueError:
        return name


class _Section:
    def __init__(
        self, document: Document, place: tuple[str, ...], values: Any, keys: Collection[str] | None
    ) -> None:
        self.document, self.place = document, place
        if not isinstance(values, dict | None):
            self.refuse("", "expected `key: value` lines.")
        self.values: dict[str, Any] = values or {}
        for key in self.values:
            if keys is None or key in keys:
                continue
            if key in _UNSUPPORTED:
                self.refuse(key, f"rarewatch does not support this key. {_UNSUPPORTED[key]}")
            if ":" in key:
                self.refuse("", "a line lacks the space in `key: value`.")
            close = difflib.get_close_matches(key, keys, 1)
            hint = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(keys)}."
            self.refuse(key, f"unknown key; {hint}")

    def refuse(self, key: str, message: str) -> NoReturn:
        place = (*self.place, key) if key else self.place
        parts = f"{self.document.path}:{self.document.line(*place)}", ".".join(place), message
        raise RarewatchError(": ".join(filter(None, parts))) from None

    def section(self, key: str, keys: Collection[str] | None) -> "_Section":
        return _Section(self.document, (*self.place, key), self.values.get(key), keys)

    def text(self, key: str) -> str:
        value = self.values.get(key)
        if isinstance(value, dict | list):
            self.refuse(key, "expected one line of text.")
        return "" if value is None else str(value)

    def choice(self, key: str, choices: Mapping[str, _Choice], default: str) -> _Choice:
        name = self.text(key) or default
        if name not in choices:
            self.refuse(key, f"rarewatch supports only {', '.join(choices)}.")
        return choices[name]

    def readable_file(self, key: str, reading: Callable[[Path], None]) -> Path:
        if not self.text(key):
            self.refuse(key, "is missing. Give the path of a PEM file.")
        if "-----" in self.text(key) or not self.text(key).isprintable():
            self.refuse(key, "takes the path of a PEM file, not its content.")
        path = self.document.path.parent / self.text(key)
        reading(path)
        try:
            path.open("rb").close()
        except OSError as error:
            self.refuse(key, f"cannot read {path}: {error.strerror}. Paths start at this file's folder.")
        return path


def _tls_context(tls: _Section, reading: Callable[[Path], None]) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = tls.choice("min_version", _VERSIONS, "TLS12")
    context.maximum_version = tls.choice("max_version", _VERSIONS, "TLS13")
    if context.minimum_version > context.maximum_version:
        tls.refuse("max_version", "is below min_version, so no client could connect.")

    def no_passphrase() -> NoReturn:
        tls.refuse("key_file", "the key is encrypted. Decrypt it with `openssl pkey -in KEY -out NEW_KEY`.")

    files = tls.readable_file("cert_file", reading), tls.readable_file("key_file", reading)
    try:
        context.load_cert_chain(*files, password=no_passphrase)
    except OSError:
        tls.refuse("", "cert_file and key_file must be a PEM certificate and the key that belongs to it.")

    context.verify_mode = tls.choice("client_auth_type", _CLIENT_AUTH, "NoClientCert")
    if context.verify_mode != ssl.CERT_NONE:
        try:
            context.load_verify_locations(tls.readable_file("client_ca_file", reading))
        except OSError:
            tls.refuse("client_ca_file", "holds no PEM certificate. Give the CA that signs your clients'.")
    elif tls.text("client_ca_file"):
        tls.refuse("client_ca_file", "has no effect without `client_auth_type: RequireAndVerifyClientCert`.")
    return context


def _allowed_sans(tls: _Section) -> frozenset[str]:
    names = tls.values.get("client_allowed_sans")
    if names is None:
        return frozenset()
    if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)):
        tls.refuse("client_allowed_sans", "expected a list of names, such as [prometheus.example.net].")
    if tls.text("client_auth_type") != "RequireAndVerifyClientCert":
        tls.refuse("client_allowed_sans", "needs `client_auth_type: RequireAndVerifyClientCert`.")
    return frozenset(map(canonical_name, names))


def _users(top: _Section) -> dict[str, bytes]:
    users = top.section("basic_auth_users", None)
    for name in users.values:
        if ":" in name:
            users.refuse("", "a user name cannot hold a colon. Write `NAME: HASH`, with the space.")
        if not _BCRYPT.fullmatch(users.text(name)):
            users.refuse(name, "expected a bcrypt hash, not a password. `htpasswd -nBC 10 NAME` makes one.")
    return {name: users.text(name).encode() for name in users.values}


def _headers(top: _Section) -> dict[str, str]:
    http = top.section("http_server_config", ("http2", "headers"))
    if http.text("http2").lower() not in ("", "false"):
        http.refuse("http2", "rarewatch speaks only HTTP/1.1. Set it to false, or remove it.")
    headers = http.section("headers", _HEADERS)
    for name in headers.values:
        if not (headers.text(name).isascii() and headers.text(name).isprintable()):
            headers.refuse(name, "expected one line of ASCII text.")
    return {name: headers.text(name) for name in headers.values if headers.text(name)}
