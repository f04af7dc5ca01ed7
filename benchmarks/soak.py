"""Sixty simulated days of churning counters, through the real monitoring, state and metrics.

    python -m benchmarks.soak

Exits 1 unless memory, state size and restart time have levelled off.
"""

import os
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks import probe
from rarewatch.cli.output import print_table
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.tracker import Tracker
from rarewatch.shard import Shard
from rarewatch.state.backend import acquire_backend
from rarewatch.state.store import Store
from rarewatch.web.registry import SnapshotRegistry
from tests.builders import DAY, START, make_monitor

SERIES, EVERY, DAYS = 2000, 150, 60
POLLS_A_REPLACEMENT = 6
"""This replaces 96 series a day, and so all of them in three weeks."""
NOISE = 1.1


def start(path, monitor, now):
    store = Store(acquire_backend(str(path), Shard()))
    return store, Tracker(monitor, store.archive(monitor.name), now)


def restart_seconds(path, monitor, now):
    """Return the fastest of five restarts, including the check of the file."""
    seconds = []
    for _ in range(5):
        began = time.perf_counter()
        store, _ = start(path, monitor, now)
        seconds.append(time.perf_counter() - began)
        store.close()
    return min(seconds)


def copy(path, to):
    with closing(sqlite3.connect(path)) as state, closing(sqlite3.connect(to)) as backup:
        state.backup(backup)


def main():
    monitor, random = make_monitor(windows=["5m", "1h", "30d"], every=float(EVERY)), np.random.default_rng(1)
    keys = [(f"link-{number}",) for number in range(SERIES)]
    failures, trials = np.zeros((2, SERIES), dtype=np.int64)
    days, registry = {}, SnapshotRegistry(status=None, trend=None)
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
            registry.publish(tracker.snapshot)
            if (now - START) % (10 * DAY) == 0:
                # Restarts are timed on copies, so that this process keeps whatever it has leaked.
                day = (now - START) // DAY
                days[day] = [probe.resident_megabytes(os.getpid()), path.stat().st_size / 1e6]
                copy(path, path.with_stem(str(day)))
        store.close()
        for day, row in days.items():
            row.append(1000 * restart_seconds(path.with_stem(str(day)), monitor, START + day * DAY))
    header = ["day", "memory MB", "state MB", "restart ms"]
    print_table(header, ([str(day), *(f"{x:.1f}" for x in row)] for day, row in days.items()), right=header)
    sys.exit(any(last > NOISE * middle for middle, last in zip(days[30], days[DAYS], strict=True)))


if __name__ == "__main__":
    main()
