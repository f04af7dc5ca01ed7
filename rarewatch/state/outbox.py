"""Stores deliveries until they are sent, so that a restart loses none."""

import base64
import secrets
import threading
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import orjson
import sqlalchemy as sa

from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.monitoring.alerts.packing import Pack, PackedAlert, alerts_in, dump_alert, load_alert
from rarewatch.notify.delivery import Delivery, in_parts
from rarewatch.state import schema
from rarewatch.state.backend import Backend

OutboxKey = tuple[str, str]
"""The key of a row: a target and an alert's fingerprint, or `_PACK` and a random name."""

_PACK = "(pack)"
_table = schema.outbox
_DELETE = _table.delete().where(
    _table.c.target == sa.bindparam("to"), _table.c.fingerprint == sa.bindparam("alert_id")
)


@dataclass(slots=True)
class _Row:
    """A row of the outbox. It holds one alert for one target, or a pack of alerts for all targets."""

    monitor: str
    sequence: int
    content: Alert | Pack
    waiting: dict[str, int] = field(default_factory=dict)
    """For each target, a number with one bit set for each of the row's alerts that it has yet to get."""


class Outbox:
    """The latest undelivered state of each alert for each target, in memory and in the database.

    A flood is stored as its packs, because a row for each delivery would hold the state for many seconds.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._lock = threading.Lock()
        self._latest: dict[str, dict[str, Delivery]] = defaultdict(dict)
        """The undelivered, by target and fingerprint."""
        self._rows: dict[OutboxKey, _Row] = {}
        self._pack_keys: dict[Pack, OutboxKey] = {}
        self._uncommitted: set[OutboxKey] = set()
        """Rows that a poll has changed. Only its own transaction may write them."""
        self._done: dict[OutboxKey, Delivery] = {}
        """Rows in which the database still has deliveries that are done, each with the last of those."""
        with backend.transaction() as connection:
            rows = connection.execute(sa.select(_table).order_by(_table.c.sequence)).all()
        self._sequence: int = rows[-1].sequence if rows else 0
        for row in rows:
            if backend.shard.holds(row.monitor):
                self._load(row)

    def undelivered(self) -> list[Delivery]:
        """Return the deliveries that wait, oldest first."""
        with self._lock:
            deliveries = [each for of_target in self._latest.values() for each in of_target.values()]
            return sorted(deliveries, key=lambda delivery: self._rows[self._place(delivery)[0]].sequence)

    def add(self, deliveries: Sequence[Delivery]) -> set[OutboxKey]:
        """Add deliveries in memory, and return the keys that the poll's transaction must pass to `write`."""
        monitors = {delivery.alert.group.monitor for delivery in deliveries}
        changed: set[OutboxKey] = set()
        for some in in_parts(deliveries):
            with self._lock:
                keys = set()
                for delivery in some:
                    if older := self._latest[delivery.target].get(delivery.alert.fingerprint):
                        keys.add(self._remove(older))
                    keys.add(self._insert(delivery))
                self._uncommitted |= keys
            changed |= keys
        if monitors:
            # Delete what is done in the same transaction, so that an older state never outlasts a newer one.
            with self._lock:
                changed |= {key for key, done in self._done.items() if done.alert.group.monitor in monitors}
                self._uncommitted |= changed
        return changed

    def write(self, connection: sa.Connection, keys: set[OutboxKey]) -> None:
        """Bring these rows in the database up to date."""
        for some in in_parts(list(keys), 100):
            with self._lock:
                rows = self._read(some)
            _write(connection, *rows)

    def mark_committed(self, keys: set[OutboxKey]) -> None:
        with self._lock:
            self._uncommitted -= keys

    def mark_done(self, deliveries: Sequence[Delivery]) -> None:
        """Note that these need no more sending.

        `delete_done` deletes their rows later, so that a slow disk delays no delivery.
        """
        for some in in_parts(deliveries):
            with self._lock:
                for delivery in some:
                    if self._latest[delivery.target].get(delivery.alert.fingerprint) is delivery:
                        self._done[self._remove(delivery)] = delivery

    def delete_done(self) -> None:
        if not self._done:
            return
        with self._backend.transaction() as connection:
            # Read the rows in one step with choosing them, because a poll may change them at any time.
            with self._lock:
                deleted = {key: done for key, done in self._done.items() if key not in self._uncommitted}
                rows = self._read(deleted)
            _write(connection, *rows)
        with self._lock:
            self._done = {key: done for key, done in self._done.items() if deleted.get(key) is not done}

    def _read(self, keys: Collection[OutboxKey]) -> tuple[list[dict[str, Any]], list[dict[str, str]]]:
        """Return the rows to store and the keys to delete."""
        rows = [_dump(key, self._rows[key]) for key in keys if key in self._rows]
        return rows, [{"to": key[0], "alert_id": key[1]} for key in keys if key not in self._rows]

    def _place(self, delivery: Delivery) -> tuple[OutboxKey, int]:
        """Return the key of the delivery's row, and its bit there."""
        alert: object = delivery.alert
        if not isinstance(alert, PackedAlert):
            return (delivery.target, delivery.alert.fingerprint), 1
        if alert.pack not in self._pack_keys:
            self._pack_keys[alert.pack] = _PACK, secrets.token_hex(8)
        return self._pack_keys[alert.pack], 1 << alert.index

    def _insert(self, delivery: Delivery) -> OutboxKey:
        (key, bit), target, alert = self._place(delivery), delivery.target, delivery.alert
        if not (row := self._rows.get(key)):
            self._sequence += 1
            content = alert.pack if isinstance(alert, PackedAlert) else alert
            row = self._rows[key] = _Row(alert.group.monitor, self._sequence, content)
        row.waiting[target] = row.waiting.get(target, 0) | bit
        self._latest[target][alert.fingerprint] = delivery
        return key

    def _remove(self, delivery: Delivery) -> OutboxKey:
        (key, bit), target = self._place(delivery), delivery.target
        row = self._rows[key]
        row.waiting[target] &= ~bit
        if not any(row.waiting.values()):
            del self._rows[key]
            if isinstance(row.content, Pack):
                del self._pack_keys[row.content]
        del self._latest[target][delivery.alert.fingerprint]
        return key

    def _load(self, stored: sa.Row[Any]) -> None:
        key = stored.target, stored.fingerprint
        content: Alert | Pack
        if stored.target == _PACK:
            fields = orjson.loads(stored.alert)
            content = Pack(base64.b64decode(fields["alerts"]))
            alerts, waiting = (
                alerts_in(content),
                {to: int(bits, 16) for to, bits in fields["waiting"].items()},
            )
            self._pack_keys[content] = key
        else:
            content = load_alert(stored.alert)
            alerts, waiting = [content], {stored.target: 1}
        self._rows[key] = _Row(stored.monitor, stored.sequence, content, waiting)
        for target, bits in waiting.items():
            for index, alert in enumerate(alerts):
                if bits >> index & 1:
                    self._latest[target][alert.fingerprint] = Delivery(target, alert)


def _dump(key: OutboxKey, row: _Row) -> dict[str, Any]:
    if isinstance(row.content, Pack):
        waiting = {target: f"{bits:x}" for target, bits in row.waiting.items()}
        text = orjson.dumps({"alerts": base64.b64encode(row.content.data).decode(), "waiting": waiting})
    else:
        text = dump_alert(row.content)
    return {
        "target": key[0],
        "fingerprint": key[1],
        "monitor": row.monitor,
        "sequence": row.sequence,
        "alert": text.decode(),
    }


def _write(connection: sa.Connection, rows: list[dict[str, Any]], gone: list[dict[str, str]]) -> None:
    schema.upsert(connection, _table, rows)
    if gone:
        connection.execute(_DELETE, gone)
