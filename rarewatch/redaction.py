"""Keeps secrets out of any text that leaves the process."""

import re
from urllib.parse import quote, quote_plus

MASK = "***"

_URL_PASSWORD = re.compile(r"(://[^\s:/@]*:)\S+(@)")
_SECRET_PARAMETER = re.compile(r"(?i)([?&;][\w.-]*(?:password|passwd|pwd|secret|token)=)[^\s&'\"]+")

_secrets: tuple[str, ...] = ()


def remember_secret(secret: str) -> None:
    """Mask this text, and its URL-escaped forms, from now on."""
    global _secrets
    if secret:
        forms = {*_secrets, secret, quote(secret, safe=""), quote_plus(secret)}
        _secrets = tuple(sorted(forms, key=len, reverse=True))


def redact(text: str) -> str:
    for secret in _secrets:
        if len(secret) >= 8:
            text = text.replace(secret, MASK)
        elif secret in text:
            # A short password is also a part of ordinary words, which must stay readable.
            text = re.sub(rf"(?<![\w.]){re.escape(secret)}(?!\w|\.\w)", MASK, text)
    text = _URL_PASSWORD.sub(rf"\1{MASK}\2", text)
    return _SECRET_PARAMETER.sub(rf"\1{MASK}", text)
