"""Resolves and checks the paths of a config, and the location of its state."""

import re
from contextlib import suppress
from pathlib import Path

from rarewatch.dburl import backend_of, remember_database_secrets, url_problem


def resolve_path(text: str, folder: Path) -> Path:
    with suppress(RuntimeError):
        return folder / Path(text).expanduser()
    return folder / text


def resolve_state(text: str, folder: Path) -> str:
    """Return the state's location as an absolute SQLite path or a PostgreSQL URL. Raises ValueError."""
    if "://" in text:
        backend = backend_of(text)
        if backend not in ("sqlite", "postgresql"):
            raise ValueError(
                "state is kept in SQLite or PostgreSQL; give a file's path or a postgresql:// URL"
            )
        if problem := url_problem(text):
            raise ValueError(problem)
        if backend == "postgresql":
            remember_database_secrets(text)
            return text
        text = text.partition("://")[2].removeprefix("/")
        if "?" in text:
            raise ValueError("a SQLite state takes no options; remove the `?` and what follows it")
    elif re.search(r"\b(host|dbname|password)=|^\w+:.*@", text):
        raise ValueError("neither a path nor a URL; write postgresql://user@host/database, or a file's path")
    if text in ("", ":memory:"):
        raise ValueError("state must outlive the process; give a file's path, such as rarewatch.db")
    return str(resolve_path(text, folder))
