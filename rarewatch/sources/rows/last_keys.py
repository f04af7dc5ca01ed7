"""Keeps the keys of each monitor's last result, so that `to_readings` need not check them again."""

import threading
import time
from dataclasses import dataclass, field

from rarewatch.monitoring.readings import Key
from rarewatch.settings import Monitor


@dataclass
class LastKeys:
    """The keys of one monitor's last result, if they were all distinct and none was too long."""

    keys: list[Key] = field(default_factory=list)
    expires_at: float = 0.0


class LastKeysByMonitor:
    """A source is not told when a reload removes a monitor, so keys that nobody asks for are let go."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: dict[str, LastKeys] = {}
        """Those that were asked for longest ago come first."""

    def of(self, monitor: Monitor) -> LastKeys:
        now = time.monotonic()
        with self._lock:
            own = self._kept[monitor.name] = self._kept.pop(monitor.name, LastKeys())
            own.expires_at = now + monitor.stale_after
            if self._kept[oldest := next(iter(self._kept))].expires_at < now:
                del self._kept[oldest]
        return own
