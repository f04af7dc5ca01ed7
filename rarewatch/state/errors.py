"""Failures of the state, and their wording."""

from rarewatch.errors import RarewatchError
from rarewatch.redaction import redact


class StateError(RarewatchError):
    pass


def cause_of(error: BaseException) -> str:
    """The driver's own words. SQLAlchemy's would add the statement and its parameters."""
    return redact(" ".join(str(getattr(error, "orig", None) or error).split()))
