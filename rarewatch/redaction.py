"""Keeps secrets out of any text that leaves the process."""

import json
import re
import threading
from collections.abc import Iterator
from urllib.parse import quote, quote_plus, unquote

MASK = "***"

# The repeats in these patterns are bounded, so that any label text is searched in linear time.
_SECRET_PATTERNS = (
    re.compile(r"://[^\s:/\[]{0,256}:(\S{1,1024})@"),
    re.compile(
        r"(?i)[?&;](?:[\w.-]{0,64}(?:password|passwd|pwd|secret|token|api[_-]?key|signature)|pass|sig)="
        r"([^\s&'\"]+)"
    ),
    re.compile(r"(?i)\b(?:password|passwd|pwd)=('[^']{0,1024}'|\"[^\"]{0,1024}\"|[^\s&'\"]+)"),
    re.compile(r"(?i)\bauthorization['\"]?\s?[:=,]\s?b?['\"]?(?:bearer|basic) ([^\s'\"]+)"),
)

_lock = threading.Lock()
_secrets: frozenset[str] = frozenset()


def remember_secret(secret: str) -> None:
    """Mask this text from now on, also as a URL, JSON or a Python error would spell it."""
    global _secrets
    if not (secret := secret.strip()):
        return
    raw = secret.encode(errors="replace")
    forms = {secret, unquote(secret), quote(raw), quote(raw, safe=""), quote_plus(raw)}
    forms |= {json.dumps(secret)[1:-1], repr(secret)[1:-1], repr(raw)[2:-1]}
    with _lock:
        _secrets |= {form for form in forms if form.strip()}


def _spans(text: str) -> Iterator[tuple[int, int]]:
    for secret in _secrets:
        if secret in text:
            pattern = re.escape(secret)
            if len(secret) < 8:
                # Mask a short password only as a whole word, so that words that contain it stay readable.
                pattern = rf"(?<!\w)(?<!\w\.){pattern}(?!\w|\.\w)"
            yield from (found.span() for found in re.finditer(pattern, text))
    for secret_pattern in _SECRET_PATTERNS:
        yield from (found.span(1) for found in secret_pattern.finditer(text))


def redact(text: str) -> str:
    """Mask the remembered secrets, and any text in the place of a password or token in a URL or header."""
    # Find all secrets before masking any, because masking one would hide another that overlaps it.
    parts: list[str] = []
    position = 0
    for start, end in sorted(_spans(text)):
        if start > position or not parts:
            parts += text[position:start], MASK
        position = max(position, end)
    return "".join(parts) + text[position:]
