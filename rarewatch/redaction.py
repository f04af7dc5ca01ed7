"""Keeps secrets out of any text that leaves the process."""

import json
import re
import threading
from collections.abc import Iterator
from urllib.parse import quote, quote_plus, unquote

MASK = "***"

# Repeats are bounded so that label text of any shape is searched in linear time.
_SHAPES = (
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
                # A short password is also a part of ordinary words, which must stay readable.
                pattern = rf"(?<!\w)(?<!\w\.){pattern}(?!\w|\.\w)"
            yield from (found.span() for found in re.finditer(pattern, text))
    for shape in _SHAPES:
        yield from (found.span(1) for found in shape.finditer(text))


def redact(text: str) -> str:
    """Mask remembered secrets, and whatever stands where a URL or a header keeps one."""
    # All are found before any is masked: masking one would hide another that overlaps it.
    pieces: list[str] = []
    position = 0
    for start, end in sorted(_spans(text)):
        if start > position or not pieces:
            pieces += text[position:start], MASK
        position = max(position, end)
    return "".join(pieces) + text[position:]
