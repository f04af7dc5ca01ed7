"""Turns the readings of each kind of monitor into counts in the windows."""

from rarewatch.monitoring.ingest.base import Ingestor
from rarewatch.monitoring.ingest.counters.ingestor import CounterIngestor
from rarewatch.monitoring.ingest.events.ingestor import EventsIngestor
from rarewatch.monitoring.ingest.snapshot import SnapshotIngestor
from rarewatch.settings import Kind

INGESTORS: dict[Kind, type[Ingestor]] = {
    "counter": CounterIngestor,
    "events": EventsIngestor,
    "snapshot": SnapshotIngestor,
}
