"""Ninety simulated days of churning counters, through the real monitoring, state and metrics.

    python -m benchmarks.soak

Exits 1 unless memory, state size and restart time are level from day 60 to day 90.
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
from tests.builders import DAY, HOUR, START, make_monitor

SERIES, EVERY, DAYS = 2000, 150, 90
POLLS_A_REPLACEMENT = 6
"""This replaces 96 series a day, and so all of them in three weeks."""
SETTLED = 60
"""The day that the last is compared with. The windows are full on day 30, but the file grows once more.

Every three weeks the series move on to a new page of ids. For some days one page has few series, and their
arrays are too small to be compressed. The first such time with full windows sets the size of the file.
"""
NOISE = 1.1
ROUNDS = 60


def start(path, monitor, now):
    store = Store(acquire_backend(str(path), Shard()))
    return store, Tracker(monitor, store.archive(monitor.name), now)


def restart_seconds(copies, monitor):
    """Return the usual CPU time of a restart on each day's copy, including the check of the file.

    A machine has fast and slow spells. So the copies take turns, and each is compared with the settled
    day's copy in the same round.
    """
    seconds = {day: np.zeros(ROUNDS) for day in copies}
    for turn in range(ROUNDS):
        for day, path in copies.items():
            began = time.process_time()
            store, _ = start(path, monitor, START + day * DAY)
            seconds[day][turn] = time.process_time() - began
            store.close()
    return {day: np.median(seconds[SETTLED]) * np.median(seconds[day] / seconds[SETTLED]) for day in copies}


def copy(path, to):
    with closing(sqlite3.connect(path)) as state, closing(sqlite3.connect(to)) as backup:
        state.backup(backup)


def main():
    monitor, random = make_monitor(windows=["5m", "1h", "30d"], every=float(EVERY)), np.random.default_rng(1)
    keys = [(f"link-{number}",) for number in range(SERIES)]
    failures, trials = np.zeros((2, SERIES), dtype=np.int64)
    days, copies, registry = {}, {}, SnapshotRegistry(status=None, trend=None)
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
            # The days before the comparison only fill the state. They are stored and rendered hourly.
            if now - START > (SETTLED - 1) * DAY or now % HOUR == 0:
                tracker.save()
                store.commit(store.archive(monitor.name))
                registry.publish(tracker.snapshot)
            if (now - START) % (10 * DAY) == 0:
                # Restarts are timed on copies, so that this process keeps whatever it has leaked.
                day = (now - START) // DAY
                copies[day] = path.with_stem(str(day))
                copy(path, copies[day])
                # A copy has the free pages too, and those that are still only in the write-ahead log.
                days[day] = [probe.resident_megabytes(os.getpid()), copies[day].stat().st_size / 1e6]
        store.close()
        for day, seconds in restart_seconds(copies, monitor).items():
            days[day].append(1000 * seconds)
    header = ["day", "memory MB", "state MB", "restart CPU ms"]
    print_table(header, ([str(day), *(f"{x:.1f}" for x in row)] for day, row in days.items()), right=header)
    sys.exit(any(last > NOISE * first for first, last in zip(days[SETTLED], days[DAYS], strict=True)))


if __name__ == "__main__":
    main()
