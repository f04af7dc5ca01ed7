"""One monitor's records in the state, with changes held back until they are committed together."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.monitoring.storage.archive import ClosedPeriod, Record
from rarewatch.monitoring.storage.checkpoint import HEAD
from rarewatch.notify.delivery import Delivery
from rarewatch.state import schema
from rarewatch.state.backend import Backend
from rarewatch.state.codec import Encoder, decode, encode
from rarewatch.state.history import HistoryChanges, forget_summaries
from rarewatch.state.outbox import Outbox, OutboxKey
from rarewatch.state.periods import period_row
from rarewatch.state.records import read_record, write_records

_table = schema.records


@dataclass
class _Changes:
    """The changes to one archive that have not been committed yet."""

    cleared: bool = False
    records: dict[tuple[str, int], bytes | None] = field(default_factory=dict)
    """The encoded records by name and part. None means that the record is deleted."""
    periods: list[dict[str, Any]] = field(default_factory=list)
    deliveries: set[OutboxKey] = field(default_factory=set)
    history: HistoryChanges | None = None


class StoredArchive:
    """One monitor's `Archive` in the state database. Changes stay in memory until `commit`.

    The database always holds a whole poll, never a part of one. A commit that fails keeps its changes
    for the next, so counting goes on while the disk is full.
    """

    def __init__(self, monitor: str, backend: Backend, outbox: Outbox) -> None:
        self.monitor = monitor
        self._backend = backend
        self._outbox = outbox
        self._changes = _Changes()
        self._head_encoder = Encoder()

    @property
    def unsaved(self) -> bool:
        return any(vars(self._changes).values())

    def get(self, name: str, part: int = 0) -> Record | None:
        changes = self._changes
        if changes.cleared or (name, part) in changes.records:
            data = changes.records.get((name, part))
        else:
            with self._backend.transaction() as connection:
                data = read_record(connection, (self.monitor, name, part))
        return None if data is None else decode(data)

    def put(self, name: str, record: Record, part: int = 0) -> None:
        self._changes.records[name, part] = (
            self._head_encoder.encode(record) if name == HEAD else encode(record)
        )

    def delete(self, name: str, part: int = 0) -> None:
        self._changes.records[name, part] = None

    def clear(self) -> None:
        self._changes.cleared, self._changes.records = True, {}

    def add_period(self, period: ClosedPeriod) -> None:
        self._changes.periods.append(period_row(period))

    def add_deliveries(self, deliveries: Sequence[Delivery]) -> None:
        """Put deliveries in the outbox. They are stored in the same transaction as the records."""
        if deliveries:
            self._changes.deliveries |= self._outbox.add(deliveries)

    def add_to_history(self, alerts: Sequence[Alert]) -> None:
        """Note alerts that fired or ended. They too are stored in the same transaction as the records."""
        self._changes.history = self._changes.history or HistoryChanges(self.monitor)
        self._changes.history.add(alerts)

    @contextmanager
    def atomic(self) -> Iterator[None]:
        """Undo the changes made inside the `with` block if it raises."""
        old = self._changes
        self._changes = _Changes(
            old.cleared, dict(old.records), list(old.periods), old.deliveries, old.history
        )
        try:
            yield
        except BaseException:
            self._changes = old
            raise

    def commit(self) -> int:
        """Write all changes in one transaction, and return the bytes written. Raises StateError."""
        changes = self._changes
        deleted = [(self.monitor, *place) for place, data in changes.records.items() if data is None]
        written = [
            (self.monitor, *place, data) for place, data in changes.records.items() if data is not None
        ]
        with self._backend.transaction(counted=True) as connection:
            if changes.cleared:
                connection.execute(_table.delete().where(_table.c.monitor == self.monitor))
            write_records(connection, written, deleted)
            schema.upsert(connection, schema.periods, changes.periods)
            if changes.deliveries:
                self._outbox.write(connection, changes.deliveries)
            if changes.history:
                changes.history.write(connection)
            elif changes.cleared:
                forget_summaries(connection, self.monitor)
        if changes.deliveries or changes.history or changes.periods:
            # People are about to be told of these. Counts alone share the `sync` that comes each second.
            self._backend.sync()
        self._outbox.mark_committed(changes.deliveries)
        self._changes = _Changes()
        return sum(len(data) for *_, data in written) + sum(len(row["data"]) for row in changes.periods)
