"""Reading a password or a token from a file."""

from pathlib import Path

from rarewatch.errors import RarewatchError


class SecretFileError(RarewatchError):
    """A secret file cannot be read. Its fields let a caller word the message for its own config key."""

    def __init__(self, path: Path, cause: str | None, *, not_utf8: bool = False) -> None:
        super().__init__(f"cannot read {path}: {cause}")
        self.cause = cause
        self.not_utf8 = not_utf8


def read_secret_file(path: Path) -> str:
    """Return the file's text without a byte order mark, or raise `SecretFileError`.

    Nothing is stripped, because a database password may end in a space and a token may not.
    The caller strips the text, and then passes it to `remember_secret` to keep it out of the logs.
    """
    try:
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise SecretFileError(path, error.strerror) from None
    except UnicodeError:
        raise SecretFileError(path, "save it as UTF-8", not_utf8=True) from None
