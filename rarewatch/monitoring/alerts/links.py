"""Addresses of status pages, relative to the root. Sent alerts carry them, so they must stay valid."""

from collections.abc import Mapping
from urllib.parse import quote, urlencode

from rarewatch.settings import Rule


def monitor_page(monitor: str) -> str:
    return f"monitors/{quote(monitor, safe='')}"


def series_page(monitor: str, labels: Mapping[str, str], window: str | None = None) -> str:
    """`window` cannot clash with a label: the config refuses a label of that name."""
    query = urlencode({name: value for name, value in {**labels, "window": window}.items() if value})
    return f"{monitor_page(monitor)}/series" + (f"?{query}" if query else "")


def overflow_page(monitor: str, rule: Rule) -> str:
    """Lists the alerts of a rule that found no place under its `limit`."""
    query = {"monitor": monitor, "state": "overflow", "alertname": rule.alertname, "window": rule.window}
    query["severity"] = rule.labels["severity"]
    return "alerts?" + urlencode({name: value for name, value in query.items() if value})
