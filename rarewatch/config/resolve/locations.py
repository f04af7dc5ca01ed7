"""Resolves and checks the paths and URLs of a config, and masks the secrets in them."""

import re
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote, urlsplit

from rarewatch.dburl import backend_of, remember_database_secrets, url_problem
from rarewatch.redaction import remember_secret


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


def remember_url_password(url: str) -> None:
    with suppress(ValueError):
        password = urlsplit(url).password or ""
        remember_secret(password)
        remember_secret(unquote(password))


def http_url_problem(url: str) -> str | None:
    """Say what is wrong with an HTTP URL, without quoting the URL, which may be a secret."""
    if not url.lower().startswith(("http://", "https://")):
        return "not an HTTP URL; start it with http:// or https://"
    if " " in url or not url.isprintable() or re.search(r"(?i)^[^?]*,https?://", url):
        return "holds a space or more than one URL; write a space as %20, and several URLs as [one, two]"
    with suppress(ValueError):
        parts = urlsplit(url)
        if re.fullmatch(r"[\w.:%-]+", parts.hostname or "") and parts.port != 0 and "@" not in parts.fragment:
            return None
    return "cannot find the host and port; write http://host:port/path, and any password under `basic_auth`"
