"""Sixty simulated days of a counter monitor with churning series, through the real monitoring and state.

    python -m benchmarks.soak

Exits 1 unless memory, state size and restart time have levelled off.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import probe
from rarewatch.cli.output import print_table
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.tracker import Tracker
from rarewatch.shard import Shard
from rarewatch.state.backend import open_backend
from rarewatch.state.store import Store
from tests.builders import DAY, START, make_monitor

SERIES, EVERY, DAYS = 2000, 150, 60
POLLS_A_REPLACEMENT = 6
"""96 series a day go and as many come, so the whole set turns over in three weeks."""
NOISE = 1.1


def start(path, monitor, now):
    backend = open_backend(str(path), Shard())
    backend.acquire()
    store = Store(backend)
    return store, Tracker(monitor, store.archive(monitor.name), now)


def restart(store, path, monitor, now):
    """The best of five, checking the file included."""
    seconds = []
    for _ in range(5):
        store.close()
        began = time.perf_counter()
        store, tracker = start(path, monitor, now)
        seconds.append(time.perf_counter() - began)
    return store, tracker, min(seconds)


def main():
    monitor, random = make_monitor(windows=["5m", "1h", "30d"], every=float(EVERY)), np.random.default_rng(1)
    keys = [(f"link-{number}",) for number in range(SERIES)]
    failures, trials = np.zeros((2, SERIES), dtype=np.int64)
    days = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "state.db"
        store, tracker = start(path, monitor, START)
        for poll in range(1, DAYS * DAY // EVERY + 1):
            now = START + poll * EVERY
            failures, trials = failures + random.poisson(2, SERIES), trials + random.poisson(10**6, SERIES)
            if poll % POLLS_A_REPLACEMENT == 0:
                keys = keys.copy()
                keys[poll // POLLS_A_REPLACEMENT % SERIES] = (f"link-{SERIES + poll}",)
            tracker.observe(now, Readings(keys, failures, trials))
            tracker.save()
            store.commit(store.archive(monitor.name))
            if (now - START) % (10 * DAY) == 0:
                memory = probe.resident_megabytes(os.getpid())
                store, tracker, seconds = restart(store, path, monitor, now)
                days[(now - START) // DAY] = (memory, path.stat().st_size / 1e6, 1000 * seconds)
        store.close()
    header = ["day", "memory MB", "state MB", "restart ms"]
    print_table(header, ([str(day), *(f"{x:.1f}" for x in row)] for day, row in days.items()), right=header)
    sys.exit(any(last > NOISE * middle for middle, last in zip(days[30], days[DAYS], strict=True)))


if __name__ == "__main__":
    main()
