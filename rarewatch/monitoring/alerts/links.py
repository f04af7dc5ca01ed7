"""Addresses of status pages, relative to the root. Sent alerts carry them, so they must stay valid."""

from collections.abc import Mapping
from functools import lru_cache
from urllib.parse import quote, quote_plus, urlencode

from rarewatch.settings import Rule

_quote_value = lru_cache(maxsize=4096)(quote_plus)
"""The series of a flood share most of their label values."""


@lru_cache(maxsize=256)
def monitor_page(monitor: str) -> str:
    return f"monitors/{quote(monitor, safe='@')}"


def series_page(monitor: str, labels: Mapping[str, str], window: str | None = None) -> str:
    """`window` cannot clash with a label: the config refuses a label of that name."""
    pairs = {**labels, "window": window}.items()
    query = "&".join([f"{_quote_value(name)}={_quote_value(value)}" for name, value in pairs if value])
    return f"{monitor_page(monitor)}/series" + (f"?{query}" if query else "")


def overflow_page(monitor: str, rule: Rule) -> str:
    """Lists the alerts of a rule that found no place under its `limit`."""
    query = {"monitor": monitor, "state": "overflow", "alertname": rule.alertname, "window": rule.window}
    query["severity"] = rule.labels["severity"]
    return "alerts?" + urlencode({name: value for name, value in query.items() if value})
