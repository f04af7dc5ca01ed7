"""Where the daemon posts what the web shows."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping

from rarewatch.monitoring.snapshot import Snapshot, Trend
from rarewatch.web.daemon_status import DaemonStatus
from rarewatch.web.metrics.daemon import daemon_text
from rarewatch.web.metrics.gzip_chunks import Fragment, plain_chunks
from rarewatch.web.metrics.monitor import MonitorMetrics, family_pieces

__all__ = ["DaemonStatus", "SnapshotRegistry"]


class SnapshotRegistry:
    """Safe to use from any thread.

    `status` is called during scrapes and health checks, so it must not wait for a poll. `trend` reads
    the stored history of one row and window; it may block briefly or raise RarewatchError.
    """

    def __init__(
        self, status: Callable[[], DaemonStatus], trend: Callable[[Snapshot, int, str], Trend]
    ) -> None:
        self.status = status
        self.trend = trend
        self._lock = threading.Lock()
        self._monitors: dict[str, MonitorMetrics] = {}

    def publish(self, snapshot: Snapshot) -> None:
        """Renders the metrics in the caller's thread, so that a scrape finds them ready."""
        name = snapshot.monitor.name
        rendered = MonitorMetrics(snapshot, self._monitors.get(name))
        with self._lock:
            self._monitors[name] = rendered

    def retain(self, names: Iterable[str]) -> None:
        """Drop every other monitor."""
        kept = set(names)
        with self._lock:
            self._monitors = {name: shown for name, shown in self._monitors.items() if name in kept}

    def snapshots(self) -> Mapping[str, Snapshot]:
        """In order of name."""
        return {shown.snapshot.monitor.name: shown.snapshot for shown in self._in_order()}

    def metrics_pieces(self) -> Iterator[Fragment]:
        yield from family_pieces(self._in_order())
        yield daemon_text(self.status())

    def metrics_text(self) -> bytes:
        """Without process metrics, which would clash with node_exporter's own in its textfile collector."""
        return b"".join(plain_chunks(self.metrics_pieces()))

    def _in_order(self) -> list[MonitorMetrics]:
        with self._lock:
            return [self._monitors[name] for name in sorted(self._monitors)]
