"""The keys of the --web-config file, which has the format of Prometheus's exporter toolkit."""

import ssl
from collections.abc import Callable, Collection
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rarewatch.config.schema.types import Text
from rarewatch.config.schema.validation import Model

CLIENT_AUTH_TYPES = {
    "NoClientCert": ssl.CERT_NONE,
    "VerifyClientCertIfGiven": ssl.CERT_OPTIONAL,
    "RequireAndVerifyClientCert": ssl.CERT_REQUIRED,
}
TLS_VERSIONS = {"TLS12": ssl.TLSVersion.TLSv1_2, "TLS13": ssl.TLSVersion.TLSv1_3}
_UNSUPPORTED = {
    "cert": "put the certificate in a file and use cert_file",
    "key": "put the key in a file and use key_file",
    "client_ca": "put the certificate in a file and use client_ca_file",
    **dict.fromkeys(
        ("cipher_suites", "curve_preferences", "prefer_server_cipher_suites", "rate_limit"),
        "remove it, or put a reverse proxy in front of rarewatch",
    ),
}


def _require(is_valid: Callable[[str], bool], problem: str) -> AfterValidator:
    """Build a check of a text value. Empty text always passes, because it means the default."""

    def check(text: str) -> str:
        if text and not is_valid(text):
            raise ValueError(problem)
        return text

    return AfterValidator(check)


def _choice(choices: Collection[str]) -> AfterValidator:
    return _require(lambda text: text in choices, f"rarewatch supports only {', '.join(choices)}")


def _names(value: object) -> object:
    if not (isinstance(value, list) and value and all(isinstance(name, str) for name in value)):
        raise ValueError("expected a list of names, such as [prometheus.example.net]")
    return value


_PemPath = Annotated[
    Text,
    _require(
        lambda text: text.isprintable() and "-----" not in text,
        "takes the path of a PEM file, not its content",
    ),
]
_Header = Annotated[
    Text, _require(lambda text: text.isascii() and text.isprintable(), "expected one line of ASCII text")
]
_Http2 = Annotated[
    Text,
    _require(
        lambda text: text.lower() == "false", "rarewatch speaks only HTTP/1.1; set it to false, or remove it"
    ),
]


class _ToolkitModel(Model):
    """A part of the file. Unlike in the main config, a known key without a value takes its default."""

    unsupported_keys = _UNSUPPORTED

    @model_validator(mode="before")
    @classmethod
    def _drop_empty_keys(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        known = cls.fields_by_key()
        return {key: value for key, value in data.items() if value is not None or key not in known}


class TlsModel(_ToolkitModel):
    """The server's certificate, and what it requires of the clients' certificates."""

    place = "in tls_server_config"

    cert_file: _PemPath = ""
    key_file: _PemPath = ""
    client_auth_type: Annotated[Text, _choice(CLIENT_AUTH_TYPES)] = ""
    client_ca_file: _PemPath = ""
    client_allowed_sans: Annotated[tuple[str, ...], BeforeValidator(_names)] = ()
    min_version: Annotated[Text, _choice(TLS_VERSIONS)] = ""
    max_version: Annotated[Text, _choice(TLS_VERSIONS)] = ""


class HeadersModel(_ToolkitModel):
    """The response headers that the file may set."""

    place = "in http_server_config.headers"

    content_security_policy: _Header = Field(default="", alias="Content-Security-Policy")
    strict_transport_security: _Header = Field(default="", alias="Strict-Transport-Security")
    content_type_options: _Header = Field(default="", alias="X-Content-Type-Options")
    frame_options: _Header = Field(default="", alias="X-Frame-Options")
    xss_protection: _Header = Field(default="", alias="X-XSS-Protection")


class HttpModel(_ToolkitModel):
    """The HTTP version and the response headers."""

    place = "in http_server_config"

    http2: _Http2 = ""
    headers: HeadersModel = HeadersModel()


class WebConfigModel(_ToolkitModel):
    """The whole file."""

    place = "at the top level"

    tls_server_config: TlsModel = TlsModel()
    http_server_config: HttpModel = HttpModel()
    basic_auth_users: dict[str, Any] = Field(default_factory=dict)
    """The loader checks the hashes, so that no message names a part of a password as a key."""
