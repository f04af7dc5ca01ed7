"""Turns the readings of each kind of monitor into counts in the windows."""

from collections.abc import Callable
from typing import Any

from rarewatch.monitoring.ingest.base import Ingestor
from rarewatch.monitoring.ingest.counters.history import HistoryIngestor
from rarewatch.monitoring.ingest.counters.ingestor import CounterIngestor
from rarewatch.monitoring.ingest.events.ingestor import EventsIngestor
from rarewatch.monitoring.ingest.scraped.ingestor import ScrapedIngestor
from rarewatch.monitoring.ingest.snapshot import SnapshotIngestor
from rarewatch.settings import Kind, Monitor


def _counter_ingestor(monitor: Monitor, *parts: Any) -> Ingestor:
    if monitor.reads_samples:
        return ScrapedIngestor(monitor, *parts)
    return (HistoryIngestor if monitor.has_history else CounterIngestor)(monitor, *parts)


INGESTORS: dict[Kind, Callable[..., Ingestor]] = {
    "counter": _counter_ingestor,
    "events": EventsIngestor,
    "snapshot": SnapshotIngestor,
}
