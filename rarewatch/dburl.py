"""Checks and normalises database URLs. It imports no driver, so that loading a config stays fast."""

import os
import re
from pathlib import Path
from urllib.parse import parse_qsl, quote, unquote, urlencode

from rarewatch.redaction import remember_secret

FILE_BACKENDS = ("sqlite", "duckdb")

_SPELLINGS = {
    "postgres": "postgresql",
    "pgsql": "postgresql",
    "mariadb": "mysql",
    "sqlite3": "sqlite",
    "clickhousedb": "clickhouse",
    "hive": "spark",
}
# The sessions are written for these drivers, so they are used even if a URL names another driver.
_SCHEMES = {
    "postgresql": "postgresql+psycopg",
    "mysql": "mysql+pymysql",
    "sqlite": "sqlite",
    "duckdb": "duckdb",
    "clickhouse": "clickhousedb",
    "trino": "trino",
    "spark": "hive",
}
_EXTRAS = {name: name for name in _SCHEMES if name != "sqlite"} | {"postgresql": "postgres"}
_DEFAULT_PORTS = {"postgresql": 5432, "mysql": 3306, "clickhouse": 8123, "trino": 8080, "spark": 10000}
_DATA_OPTIONS = ("hostaddr", "service", "options", "unix_socket", "path", "catalog", "schema")
"""The options of a URL that choose the data, apart from those that name the host, port and database."""

_URL = re.compile(r"([A-Za-z]\w*(?:\+\w+)?)://(.*)", re.DOTALL)
_LOCATION = re.compile(
    r"(?P<host>\[[^\]@/]+\]|[\w.%-]*)(?::(?P<port>\d+))?(?:/[^?@]*)?(?:\?(?:[\w.-]+=.*)?)?", re.DOTALL
)
_SECRET_PARAMETER = re.compile(r"(?i)([?&][\w.-]*(?:password|passwd|pwd|secret|token)=)([^&]*)")


def backend_of(url: str) -> str:
    """Return the usual name of the URL's database, such as `postgresql`, or else the URL's scheme."""
    name = url.strip().partition("://")[0].partition("+")[0].lower()
    return _SPELLINGS.get(name, name)


def url_problem(url: str) -> str | None:
    """Say what is wrong with the URL's form, without quoting the URL, which may hold a password."""
    if url.strip().lower().startswith("jdbc:"):
        return "this is a JDBC URL; write it as postgresql://user@host:5432/database, without `jdbc:`"
    if not (match := _URL.fullmatch(url.strip())):
        return "not a database URL; write postgresql://user@host/database, or sqlite:///file.db for a file"
    scheme, rest = match[1].lower(), match[2]
    if scheme in ("http", "https", "file"):
        return f"{scheme}:// names no database; start with its kind, as in sqlite:/// or clickhouse://"
    if (backend := backend_of(url)) in FILE_BACKENDS:
        if rest[:1] in ("", "/", "?"):
            return None
        return f"a file takes three slashes, {backend}:///file.db, or four for an absolute path"
    if not (parts := _split_login(rest)):
        return (
            f"cannot find the host and port; write {scheme}://user@host:port/database, "
            "and give the password as `password` or `password_file`"
        )
    if parts[1]["port"] and not (len(parts[1]["port"]) <= 5 and 0 < int(parts[1]["port"]) < 65536):
        return "the port must be between 1 and 65535"
    return None


def normalise_url(url: str) -> str:
    """Rewrite a URL that passed `url_problem` for SQLAlchemy, and mask its secrets in later messages."""
    scheme, _, rest = url.strip().partition("://")
    scheme, backend = scheme.lower(), backend_of(url)
    if scheme not in ("hive+http", "hive+https"):
        scheme = _SCHEMES.get(backend, scheme)
    if backend in FILE_BACKENDS or not (parts := _split_login(rest)):
        return f"{scheme}://{rest}"
    login, location = parts
    user, colon, password = login.partition(":")
    login = f"{quote(unquote(user), safe='')}{colon}{_escape_secret(password)}@" if login else ""
    rest = _SECRET_PARAMETER.sub(lambda found: found[1] + _escape_secret(found[2]), location[0])
    return f"{scheme}://{login}{rest.replace('@', '%40')}"


def remember_database_secrets(url: str) -> None:
    """Mask the passwords and tokens of a URL that passed `url_problem` in all later messages."""
    normalise_url(url)


def data_address(url: str, folder: Path) -> str:
    """Say where the data of a URL that passed `url_problem` is. Other spellings give the same text.

    It leaves out the user, the password, the driver, and options such as those for TLS.
    """
    backend, rest = backend_of(url), url.strip().partition("://")[2]
    if backend in FILE_BACKENDS:
        name, _, query = rest.removeprefix("/").partition("?")
        name = unquote(name).removeprefix("file:") if "uri" in dict(parse_qsl(query)) else unquote(name)
        if name in ("", ":memory:"):
            return f"{backend}://"
        # Links are not followed, because a link such as `current.db` may move on while the data stays.
        return f"{backend}:///{os.path.normpath(folder / os.path.expanduser(name))}"  # noqa: PTH111
    parts = _split_login(rest)
    assert parts is not None
    place, _, query = parts[1][0].partition("?")
    options: dict[str, str] = {}
    for key, value in parse_qsl(query):
        options[key] = f"{options[key]},{value}" if key in options else value
    host = options.get("host") or unquote(parts[1]["host"])
    port = (options.get("port") or parts[1]["port"] or "").lstrip("0")
    port = "" if port in ("", str(_DEFAULT_PORTS.get(backend))) else f":{port}"
    named = (options[key] for key in ("dbname", "database", "db") if key in options)
    database = next(named, unquote(place.partition("/")[2]))
    if backend == "postgresql" and not database:
        # PostgreSQL then takes the database that is named like the user.
        database = options.get("user") or unquote(parts[0].partition(":")[0])
    chosen = urlencode({key: options[key] for key in _DATA_OPTIONS if key in options})
    return f"{backend}://{host if '/' in host else host.lower()}{port}/{database}?{chosen}".removesuffix("?")


def missing_driver(url: str) -> str:
    """Return the error message for when SQLAlchemy cannot load the URL's dialect or driver."""
    backend = backend_of(url)
    if extra := _EXTRAS.get(backend):
        return (
            f"the driver for {backend} is missing; install the `{extra}` extra, "
            f"with `pip install '.[{extra}]'` from the checkout"
        )
    return (
        f"no driver for {backend}:// is installed; check the spelling "
        f"({', '.join(_SCHEMES)}), or install its SQLAlchemy dialect"
    )


def _split_login(rest: str) -> tuple[str, re.Match[str]] | None:
    """Split the login from the host at the first `@` that leaves a well-formed host and path.

    SQLAlchemy splits at the very first `@`, so it would look up the end of a password with an `@` as a
    host.
    """
    for cut in [-1, *(at.start() for at in re.finditer("@", rest))]:
        if location := _LOCATION.fullmatch(rest, cut + 1):
            return rest[: max(cut, 0)], location
    return None


def _escape_secret(typed: str) -> str:
    try:
        secret = unquote(typed, errors="strict")
    except UnicodeDecodeError:
        secret = typed
    remember_secret(typed)
    remember_secret(secret)
    return quote(secret, safe="")
