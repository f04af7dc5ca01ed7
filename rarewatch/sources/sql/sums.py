"""Finds a SUM over running totals in a counter's query."""

import re
from collections.abc import Iterator

from rarewatch.sources.base import Finding
from rarewatch.sources.sql.query import code_of

_SUM = re.compile(r"(?i)\bsum(?:if)?\s*\(")
_COUNTS_ROWS = re.compile(r"(?is)^\s*1\s*$|\bthen\s+[01]\b|,\s*1\s*,\s*0\s*\)")
_CHOICE = re.compile(r"(?i)\bcase\b|\bi?if\s*\(|,")
_COMPARISON = re.compile(r"(?i)(?<!-)(?<!->)[<>=]|\b(?:like|in|is|between)\b")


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
                "counts are then lost or invented. Return one row for each counter, with the columns that "
                "identify it in `labels`. If the table holds events or counts of intervals, use "
                "`kind: events`.",
            )
            return


def _counts_rows(argument: str) -> bool:
    """Whether each row adds 0 or 1, as in SUM(status >= 500). Such a sum is a running total of its own."""
    if _COUNTS_ROWS.search(argument):
        return True
    return bool(_COMPARISON.search(argument)) and not _CHOICE.search(
        re.sub(r"(?i)\bin\s*\(.*?\)", "", argument)
    )


def _closing_bracket(code: str, start: int) -> int:
    depth = 1
    for position in range(start, len(code)):
        depth += {"(": 1, ")": -1}.get(code[position], 0)
        if depth == 0:
            return position
    return len(code)
