"""The durable list of what is owed to receivers: each alert's latest state, for each target."""

import threading
from collections.abc import Sequence
from typing import Any

import orjson
import sqlalchemy as sa

from rarewatch.monitoring.alerts.alert import Alert, EndReason
from rarewatch.notify.delivery import Delivery
from rarewatch.state import schema
from rarewatch.state.backend import Backend

Slot = tuple[str, str]
"""A target and an alert's fingerprint."""

_table = schema.outbox
_DELETE = _table.delete().where(
    _table.c.target == sa.bindparam("to"),
    _table.c.fingerprint == sa.bindparam("alert_id"),
    _table.c.sequence <= sa.bindparam("up_to"),
)


class Outbox:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._mutex = threading.Lock()
        self._owed: dict[Slot, tuple[Delivery, int]] = {}
        self._delivered: dict[Slot, int] = {}
        with backend.transaction() as connection:
            rows = connection.execute(sa.select(_table).order_by(_table.c.sequence)).all()
        self._sequence: int = rows[-1].sequence if rows else 0
        for row in rows:
            if backend.shard.holds(row.monitor):
                self._owed[row.target, row.fingerprint] = Delivery(row.target, _load(row.alert)), row.sequence

    def owed(self) -> list[Delivery]:
        with self._mutex:
            return [delivery for delivery, _ in self._owed.values()]

    def add(self, deliveries: Sequence[Delivery]) -> set[Slot]:
        """The slots that the poll's transaction must `write`."""
        slots = [(delivery.target, delivery.alert.fingerprint) for delivery in deliveries]
        with self._mutex:
            for slot, delivery in zip(slots, deliveries, strict=True):
                self._sequence += 1
                self._owed[slot] = delivery, self._sequence
        return set(slots)

    def write(self, connection: sa.Connection, slots: set[Slot]) -> None:
        with self._mutex:
            entries = [(slot, *self._owed[slot]) for slot in slots if slot in self._owed]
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

    def done(self, deliveries: Sequence[Delivery]) -> None:
        """Only noted here, so that a slow disk holds up no delivery; `sweep` deletes the rows."""
        slots = [(delivery.target, delivery.alert.fingerprint) for delivery in deliveries]
        with self._mutex:
            for slot, delivery in zip(slots, deliveries, strict=True):
                if slot in self._owed and self._owed[slot][0] is delivery:
                    self._delivered[slot] = self._owed.pop(slot)[1]

    def sweep(self) -> None:
        with self._mutex:
            swept = dict(self._delivered)
        if swept:
            rows = [{"to": to, "alert_id": alert, "up_to": up_to} for (to, alert), up_to in swept.items()]
            with self._backend.transaction() as connection:
                connection.execute(_DELETE, rows)
            with self._mutex:
                self._delivered = {s: n for s, n in self._delivered.items() if swept.get(s) != n}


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
