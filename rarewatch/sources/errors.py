"""How a poll's query can fail."""

from rarewatch.errors import RarewatchError
from rarewatch.redaction import redact


class SourceError(RarewatchError):
    """The source gave no usable answer. Secrets are masked in the message."""

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class SourceTimeout(SourceError):
    """The source's `timeout` passed first."""


def first_lines(text: str) -> str:
    """A driver's message on one line. It is masked before it is cut, or half a secret would get through."""
    lines = [line.strip() for line in redact(text).splitlines() if line.strip()]
    cause = " ".join(lines[:2]).rstrip(".")
    return cause if len(cause) <= 300 else f"{cause[:300]} ..."
