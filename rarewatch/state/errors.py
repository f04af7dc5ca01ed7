"""Failures of the state, and their wording."""

from rarewatch.errors import RarewatchError
from rarewatch.redaction import redact


class StateError(RarewatchError):
    """The state cannot be opened, read or written."""


def cause_of(error: BaseException) -> str:
    """Return the driver's own message. SQLAlchemy's would add the statement and its parameters."""
    return redact(" ".join(str(getattr(error, "orig", None) or error).split()))
