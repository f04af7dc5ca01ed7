"""Failures of the state, and their wording."""

from rarewatch.errors import RarewatchError
from rarewatch.redaction import redact


class StateError(RarewatchError):
    """The state cannot be opened, read or written."""


class StateInUse(StateError):
    """Another rarewatch holds the lock of a state that daemons can stand by for."""

    def __init__(self, name: str) -> None:
        super().__init__(f"another rarewatch holds the state in {name}; stop it, or give --state")
        self.name = name


def corrupt_state(name: str, cause: str) -> StateError:
    return StateError(
        f"the state in {name} is corrupt: {cause}. It was left untouched. "
        "Restore it from a backup, or move it away to start with empty windows"
    )


def cause_of(error: BaseException) -> str:
    """Return the driver's own message. SQLAlchemy's would add the statement and its parameters."""
    return redact(" ".join(str(getattr(error, "orig", None) or error).split()))
