"""The final counts of closed calendar periods."""

import secrets
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from rarewatch.monitoring.storage.archive import ClosedPeriod
from rarewatch.state import schema
from rarewatch.state.backend import Backend
from rarewatch.state.codec import decode, encode
from rarewatch.state.migrations import stored_format

_FIELDS = (
    *("timezone", "method", "confidence", "one_sided", "burst"),
    *("labels", "keys", "failures", "trials", "threshold", "watched", "closes", "silent"),
    *("sign", "exclusions", "excluded_seconds", "purged"),
)


def period_row(period: ClosedPeriod) -> dict[str, Any]:
    return {
        "id": secrets.token_hex(12),
        "monitor": period.monitor,
        "window_name": period.window,
        "starts_at": period.start,
        "ends_at": period.end,
        "data": encode({name: getattr(period, name) for name in _FIELDS}),
    }


def read_periods(
    backend: Backend, monitor: str | None = None, window: str | None = None, since: float | None = None
) -> Iterator[ClosedPeriod]:
    """Yield the periods that end after `since`, in order of monitor, window and start.

    It writes nothing, so it works while a daemon runs, and it must read older formats as they are.
    A period can come in several parts, whose counts add up: late rows make one, for example.
    """
    table = schema.periods
    query = sa.select(table).order_by(table.c.monitor, table.c.window_name, table.c.starts_at)
    if monitor is not None:
        on_a_source = sa.func.substr(table.c.monitor, 1, len(monitor) + 1) == f"{monitor}@"
        query = query.where((table.c.monitor == monitor) | on_a_source)
    if window is not None:
        query = query.where(table.c.window_name == window)
    if since is not None:
        query = query.where(table.c.ends_at > since)
    with backend.reader() as connection:
        # Fetch all rows at once, because the daemon's write-ahead log grows while a reader is open.
        rows = connection.execute(query).all() if stored_format(connection, backend.name) else []
    for row in rows:
        fields = decode(row.data)
        fields["keys"] = list(map(tuple, fields["keys"]))
        yield ClosedPeriod(row.monitor, row.window_name, row.starts_at, row.ends_at, **fields)
