"""Finds a SUM over running totals in a counter's query."""

import re
from collections.abc import Iterator

from rarewatch.sources.base import Finding
from rarewatch.sources.sql.query import code_of

_SUM = re.compile(r"(?i)\bsum(?:if)?\s*\(")
_BRANCH = re.compile(r"(?is)\b(?:then|else)\b(.*?)(?=\b(?:when|else|end)\b)")
_IF_ZERO_OR_ONE = re.compile(r"(?is)i?if\s*\(.*,\s*[01]\s*,\s*[01]\s*\)")
_CAST = re.compile(r"(?is)cast\s*\((.*)\bas\s+\w+\s*\)|\(([^()]*)\)\s*(?:::\s*\w+)?")
_BRACKETS = re.compile(r"\([^()]*\)")
_COMPARISON = re.compile(r"(?i)(?<!-)(?<!->)[<>=]|\b(?:like|in|is|between|not)\b")


def sum_findings(query: str, backend: str) -> Iterator[Finding]:
    code = code_of(query, backend)
    for found in _SUM.finditer(code):
        end = _closing_bracket(code, found.end())
        if not _counts_rows(code[found.end() : end]):
            written = " ".join(query[found.start() : end + 1].split())
            yield Finding(
                "sum_of_counters",
                f"The query has {written if len(written) <= 60 else 'a SUM'}. If that adds up running "
                "totals, the sum jumps or falls whenever one of them restarts, joins or drops out, and "
                "counts are then lost or invented. Return one row for each counter, and name the columns to "
                "sum away in `sum_over`, as in `sum_over: [port]`. If the table holds events or counts of "
                "intervals, use `kind: events`.",
            )
            return


def _counts_rows(argument: str) -> bool:
    """Whether each row adds 0 or 1, as in SUM(status >= 500). Such a sum is a running total of its own."""
    argument = argument.strip()
    if branches := _BRANCH.findall(argument):
        return all(branch.strip().lower() in ("0", "1", "null") for branch in branches)
    if _IF_ZERO_OR_ONE.fullmatch(argument):
        return True
    if cast := _CAST.fullmatch(argument):
        return _counts_rows(cast[1] or cast[2])
    while _BRACKETS.search(argument):
        argument = _BRACKETS.sub(" ", argument)
    # ClickHouse's sumIf has its condition after a comma.
    value = argument.partition(",")[0]
    return value.strip() == "1" or bool(_COMPARISON.search(value))


def _closing_bracket(code: str, start: int) -> int:
    depth = 1
    for position in range(start, len(code)):
        depth += {"(": 1, ")": -1}.get(code[position], 0)
        if depth == 0:
            return position
    return len(code)
