"""Addresses of status pages, relative to the root. Sent alerts carry them, so they must stay valid."""

from collections.abc import Mapping
from urllib.parse import quote, urlencode


def monitor_page(monitor: str) -> str:
    return f"monitors/{quote(monitor, safe='')}"


def series_page(monitor: str, labels: Mapping[str, str], window: str | None = None) -> str:
    """`window` cannot clash with a label: the config refuses a label of that name."""
    query = urlencode({name: value for name, value in {**labels, "window": window}.items() if value})
    return f"{monitor_page(monitor)}/series" + (f"?{query}" if query else "")
