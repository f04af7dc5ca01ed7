"""Times a day's backfill of simulated counters that are read every 15 s, without any database.

python -m benchmarks.readings [COUNTERS ...]
"""

import resource
import sys
import time

import numpy as np

from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.storage.archive import MemoryArchive
from rarewatch.monitoring.tracker import Tracker
from rarewatch.settings import Monitor, Rule, Window

DAY, INTERVAL, NOW = 86400, 15, 1_767_268_800
MOST_READINGS = 500_000
"""A larger slice is split, as a SQL source would have it."""


def slice_of(keys: list[tuple[str, str]], start: int, end: int) -> Readings:
    """Each counter has a moment of its own in the interval, and restarts once a day."""
    counter = np.arange(len(keys))[:, None]
    times = np.arange(start // INTERVAL, end // INTERVAL + 1) * INTERVAL + counter % INTERVAL
    inside = (times >= start) & (times < end)
    age = ((times + 7919 * counter) % DAY + 1)[inside]
    return Readings(
        [key for key, has_rows in zip(keys, inside.any(axis=1), strict=True) if has_rows],
        failures=age // 3600,
        trials=age * 100 + age * 7919 % 97,
        time=times[inside].astype(float),
        counter=np.broadcast_to(np.cumsum(inside.any(axis=1))[:, None] - 1, times.shape)[inside],
        is_history=True,
    )


def backfill(counters: int) -> None:
    monitor = Monitor(
        name="api",
        source="db",
        kind="counter",
        query="",
        labels=("route",),
        sum_over=("pod",),
        has_history=True,
        windows=(
            Window("1h", 3600, "explicit"),
            Window("1d", DAY, "explicit"),
            Window("day", None, "anytime"),
        ),
        threshold=0.001,
        rules=(Rule("surge", None, {"severity": "critical"}),),
        every=30,
        stale_after=90,
        forget_after=DAY,
    )
    keys = [(f"route {number // 10}", f"pod {number % 10}") for number in range(counters)]
    tracker, seconds, count = Tracker(monitor, MemoryArchive(), NOW), 0.0, 0
    while not tracker.snapshot.health.up:
        for time_slice in tracker.slices(NOW):
            assert time_slice
            too_many = counters * (time_slice.end - time_slice.start) / INTERVAL > MOST_READINGS
            if too_many and not time_slice.is_recount and tracker.split(time_slice):
                break
            readings, began = slice_of(keys, time_slice.start, time_slice.end), time.process_time()
            tracker.observe(NOW, readings, time_slice)
            tracker.save()
            seconds, count = seconds + time.process_time() - began, count + len(readings.failures)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    restarts = tracker.snapshot.health.counter_resets
    print(
        f"{counters:,} counters, {count:,} readings, {restarts:,} restarts: "
        f"{seconds:.1f} s of CPU, {peak:.0f} MB"
    )


if __name__ == "__main__":
    for size in sys.argv[1:] or ["1000", "10000"]:
        backfill(int(size))
