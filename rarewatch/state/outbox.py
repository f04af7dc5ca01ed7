"""Stores deliveries until they are sent, so that a restart loses none."""

import threading
from collections.abc import Sequence
from typing import Any

import orjson
import sqlalchemy as sa

from rarewatch.monitoring.alerts.alert import Alert, EndReason
from rarewatch.notify.delivery import Delivery
from rarewatch.state import schema
from rarewatch.state.backend import Backend

OutboxKey = tuple[str, str]
"""A target and an alert's fingerprint."""

_table = schema.outbox
_DELETE = _table.delete().where(
    _table.c.target == sa.bindparam("to"),
    _table.c.fingerprint == sa.bindparam("alert_id"),
    _table.c.sequence <= sa.bindparam("up_to"),
)


class Outbox:
    """The latest undelivered state of each alert for each target, in memory and in the database."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._lock = threading.Lock()
        self._undelivered: dict[OutboxKey, tuple[Delivery, int]] = {}
        self._done: dict[OutboxKey, int] = {}
        with backend.transaction() as connection:
            rows = connection.execute(sa.select(_table).order_by(_table.c.sequence)).all()
        self._sequence: int = rows[-1].sequence if rows else 0
        for row in rows:
            if backend.shard.holds(row.monitor):
                self._undelivered[row.target, row.fingerprint] = (
                    Delivery(row.target, _load(row.alert)),
                    row.sequence,
                )

    def undelivered(self) -> list[Delivery]:
        with self._lock:
            return [delivery for delivery, _ in self._undelivered.values()]

    def add(self, deliveries: Sequence[Delivery]) -> set[OutboxKey]:
        """Add deliveries in memory, and return the keys that the poll's transaction must pass to `write`."""
        keys = [(delivery.target, delivery.alert.fingerprint) for delivery in deliveries]
        with self._lock:
            for key, delivery in zip(keys, deliveries, strict=True):
                self._sequence += 1
                self._undelivered[key] = delivery, self._sequence
        return set(keys)

    def write(self, connection: sa.Connection, keys: set[OutboxKey]) -> None:
        with self._lock:
            entries = [(key, *self._undelivered[key]) for key in keys if key in self._undelivered]
        rows = [
            {
                "target": target,
                "fingerprint": fingerprint,
                "monitor": delivery.alert.labels["monitor"],
                "sequence": sequence,
                "alert": _dump(delivery.alert),
            }
            for (target, fingerprint), delivery, sequence in entries
        ]
        schema.upsert(connection, _table, rows)

    def mark_done(self, deliveries: Sequence[Delivery]) -> None:
        """Note that these need no more sending.

        `delete_done` deletes their rows later, so that a slow disk delays no delivery.
        """
        keys = [(delivery.target, delivery.alert.fingerprint) for delivery in deliveries]
        with self._lock:
            for key, delivery in zip(keys, deliveries, strict=True):
                if key in self._undelivered and self._undelivered[key][0] is delivery:
                    self._done[key] = self._undelivered.pop(key)[1]

    def delete_done(self) -> None:
        with self._lock:
            deleted = dict(self._done)
        if deleted:
            rows = [{"to": to, "alert_id": alert, "up_to": up_to} for (to, alert), up_to in deleted.items()]
            with self._backend.transaction() as connection:
                connection.execute(_DELETE, rows)
            with self._lock:
                self._done = {s: n for s, n in self._done.items() if deleted.get(s) != n}


def _dump(alert: Alert) -> str:
    fields = {
        "labels": dict(alert.labels),
        "annotations": dict(alert.annotations),
        "state": alert.state,
        "started_at": alert.started_at,
        "page": alert.page,
        "ended_at": alert.ended_at,
        "reason": alert.reason,
    }
    return orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY).decode()


def _load(text: str) -> Alert:
    fields: dict[str, Any] = orjson.loads(text)
    return Alert(**{**fields, "reason": fields["reason"] and EndReason(fields["reason"])})
