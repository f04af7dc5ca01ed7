"""How a poll's query can fail."""

from rarewatch.errors import RarewatchError
from rarewatch.redaction import redact


class SourceError(RarewatchError):
    """The source gave no usable answer. Secrets are masked in the message."""

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class SourceTimeout(SourceError):
    """The source's `timeout` passed first."""
