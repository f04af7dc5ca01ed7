"""The errors that reading from a source can raise."""

from rarewatch.errors import RarewatchError
from rarewatch.redaction import redact


class SourceError(RarewatchError):
    """The source gave no usable answer. Secrets are masked in the message."""

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class SourceTimeout(SourceError):
    """The source did not answer within its `timeout`."""


class ResultTooLarge(SourceError):
    """The result has more rows or more bytes than allowed. A shorter slice of time may fit."""


def first_lines(text: str) -> str:
    """Shorten a driver's message to one line.

    Secrets are masked first, because a secret that is cut in half would no longer be recognised.
    """
    lines = [line.strip() for line in redact(text).splitlines() if line.strip()]
    cause = " ".join(lines[:2]).rstrip(".")
    return cause if len(cause) <= 300 else f"{cause[:300]} ..."
