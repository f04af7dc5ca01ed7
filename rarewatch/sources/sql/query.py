"""Finds the slice's parameters in a query, and leaves every other character as it was typed.

SQLAlchemy's `text()` finds parameters inside strings and comments, misses `:start::date`, and drivers
give `%` a meaning of their own. So nothing is bound: the four parameters, whose values are numbers that
rarewatch itself makes, are written into the text.
"""

import re
from collections.abc import Mapping
from functools import cache, lru_cache

from rarewatch.dburl import backend_of
from rarewatch.settings import Kind

SQLITE_TIMES = (
    "SQLite compares times as text, so :start and :end would miscount; write "
    "`unixepoch(ts) >= :start_epoch AND unixepoch(ts) < :end_epoch`, "
    "without `unixepoch` if ts holds Unix seconds"
)

_PARAMETER = re.compile(r"(?i)(?<![:\w]):(start_epoch|end_epoch|start|end)\b")
_COMMENT_EDGE = re.compile(r"/\*|\*/")

_STRING, _ESCAPED_STRING = r"'[^']*'", r"'(?:[^'\\]|\\.)*+'"
_NAME, _ESCAPED_NAME = r'"[^"]*"', r'"(?:[^"\\]|\\.)*+"'
_E_STRING = r"(?<!\w)[eE]'(?:[^'\\]|\\.|'')*+'"
_RAW_STRING = r"(?<!\w)[rR]'[^']*'"
_DOLLARS = r"(?<![\w$])(?P<tag>\$(?:[^\W\d]\w*)?\$).*?(?P=tag)"
_BACKTICKS = r"`[^`]*`"
_QUOTES = {
    "postgresql": (_E_STRING, _STRING, _NAME, _DOLLARS),
    "duckdb": (_E_STRING, _STRING, _NAME, _DOLLARS),
    "mysql": (_ESCAPED_STRING, _ESCAPED_NAME, _BACKTICKS),
    "sqlite": (_STRING, _NAME, _BACKTICKS, r"\[[^\]]*\]"),
    "clickhouse": (_ESCAPED_STRING, _ESCAPED_NAME, _BACKTICKS, _DOLLARS),
    "spark": (_RAW_STRING, _ESCAPED_STRING, _ESCAPED_NAME, _BACKTICKS),
}
_LINE_COMMENTS = {"mysql": r"--(?=\s|$)|#", "clickhouse": r"--|#[ !]|//"}
_NESTING_COMMENTS = ("postgresql", "duckdb", "clickhouse", "spark")


def query_problems(query: str, kind: Kind, url: str) -> list[str]:
    """Find the mistakes in a query that can be seen without a database."""
    backend = backend_of(url)
    if problem := statement_problem(query, backend):
        return [problem]
    used = parameters_in(query, backend)
    if kind != "events":
        names = " and ".join(f":{name}" for name in sorted(used, reverse=True))
        return [f"only `kind: events` fills in {names}; change the kind, or the query"] if used else []

    problems = []
    suffix = "_epoch" if backend == "sqlite" else ""
    if missing := [f":{end}{suffix}" for end in ("start", "end") if not used & {end, f"{end}_epoch"}]:
        problems.append(
            f"an events query counts one slice of time, and this one lacks {' and '.join(missing)}; "
            f"add `WHERE ts >= :start{suffix} AND ts < :end{suffix}`, or use `kind: snapshot`"
        )
    if backend == "sqlite" and used & {"start", "end"}:
        problems.append(SQLITE_TIMES)
    return problems


def statement_problem(query: str, backend: str) -> str | None:
    """Refuse an empty query, and a query of several statements, whose first could turn the guards off."""
    statement, _, rest = _mask_non_code(query, backend).partition(";")
    if re.search(r"[^\s;]", rest):
        return "the query holds more than one statement; keep one SELECT, with WITH for its steps"
    return None if statement.strip() else "the query is empty; write a SELECT"


def parameters_in(query: str, backend: str) -> set[str]:
    return {name.lower() for name in _PARAMETER.findall(_mask_non_code(query, backend))}


def fill_in(query: str, backend: str, values: Mapping[str, str]) -> str:
    """Replace each parameter with its SQL from `values`, and drop the closing `;`."""
    code = _mask_non_code(query, backend).partition(";")[0]
    parts, position = [], 0
    for found in _PARAMETER.finditer(code):
        parts += [query[position : found.start()], values[found[1].lower()]]
        position = found.end()
    return "".join(parts) + query[position : len(code)]


@lru_cache(maxsize=4096)
def _mask_non_code(query: str, backend: str) -> str:
    """Replace comments with spaces and quoted text with quote marks. Every position stays the same."""
    parts, position = [], 0
    while found := _non_code_pattern(backend).search(query, position):
        end = _comment_end(query, found.end(), backend) if found["block"] else found.end()
        filler = " " if found["block"] or found["line"] else "'"
        parts += [query[position : found.start()], filler * (end - found.start())]
        position = end
    return "".join(parts) + query[position:]


@cache
def _non_code_pattern(backend: str) -> re.Pattern[str]:
    quotes = "|".join(_QUOTES.get(backend, (_STRING, _NAME, _BACKTICKS)))
    line = _LINE_COMMENTS.get(backend, "--")
    return re.compile(rf"(?P<block>/\*)|(?P<line>(?:{line})[^\n]*)|{quotes}", re.DOTALL)


def _comment_end(query: str, position: int, backend: str) -> int:
    depth = 1
    for edge in _COMMENT_EDGE.finditer(query, position):
        depth += -1 if edge[0] == "*/" else backend in _NESTING_COMMENTS
        if depth == 0:
            return edge.end()
    return len(query)
