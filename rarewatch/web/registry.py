"""The hand-over point: the daemon publishes snapshots here, and the web server reads them."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping

from rarewatch.monitoring.snapshot import Snapshot, Trend
from rarewatch.state.history_reader import History, HistoryQuery
from rarewatch.web.daemon_status import DaemonStatus
from rarewatch.web.metrics.daemon import daemon_text
from rarewatch.web.metrics.gzip_chunks import Fragment, plain_chunks
from rarewatch.web.metrics.monitor import MonitorMetrics, family_fragments

__all__ = ["DaemonStatus", "SnapshotRegistry"]


class SnapshotRegistry:
    """Holds the latest snapshot and the rendered metrics of each monitor. Any thread may use it.

    `status` is called during scrapes and health checks, so it must not wait for a poll. `trend` reads the
    stored history of one row and window, and `history` the alerts that have ended. Both may block briefly or
    raise RarewatchError.
    """

    def __init__(
        self,
        status: Callable[[], DaemonStatus],
        trend: Callable[[Snapshot, int, str], Trend],
        history: Callable[[HistoryQuery], History] | None = None,
    ) -> None:
        self.status = status
        self.trend = trend
        self.history = history
        self._lock = threading.Lock()
        self._monitors: dict[str, MonitorMetrics] = {}

    def publish(self, snapshot: Snapshot) -> None:
        """Store the snapshot. Its metrics are rendered in the caller's thread, to be ready for scrapes."""
        name = snapshot.monitor.id
        rendered = MonitorMetrics(snapshot, self._monitors.get(name))
        with self._lock:
            self._monitors[name] = rendered

    def replace(self, old: Snapshot, new: Snapshot) -> None:
        """Publish `new` in place of `old`, unless a poll has published since or the monitor was removed."""
        name = old.monitor.id
        rendered = MonitorMetrics(new, self._monitors.get(name))
        with self._lock:
            if name in self._monitors and self._monitors[name].snapshot is old:
                self._monitors[name] = rendered

    def retain(self, names: Iterable[str]) -> None:
        """Keep only the monitors with these names."""
        kept = set(names)
        with self._lock:
            self._monitors = {name: metrics for name, metrics in self._monitors.items() if name in kept}

    def snapshots(self) -> Mapping[str, Snapshot]:
        """Return the latest snapshot of each monitor, in order of name."""
        with self._lock:
            return {name: self._monitors[name].snapshot for name in sorted(self._monitors)}

    def metrics_fragments(self) -> Iterator[Fragment]:
        with self._lock:
            monitors = [self._monitors[name] for name in sorted(self._monitors)]
        yield from family_fragments(monitors)
        yield daemon_text(self.status())

    def metrics_text(self) -> bytes:
        """Return the metrics as plain text, for node_exporter's textfile collector.

        Process metrics are left out, because they would clash with node_exporter's own.
        """
        return b"".join(plain_chunks(self.metrics_fragments()))
