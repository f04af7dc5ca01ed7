"""The daemon backfills a day of 15 s scrapes from a real Prometheus. Exits 1 on a missed target.

python -m benchmarks.backfill                  1,000 series, and then 10,000
python -m benchmarks.backfill --series 100     100 series, and then 1,000
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import probe
from tests.servers.daemon import Daemon
from tests.servers.metric_stores import PrometheusStore
from tests.servers.process import wait_until
from tests.sources.prometheus.fleet import FAILURES, TRIALS
from tests.sources.prometheus.rig import write_config

SCRAPES, EVERY, ROUTES = 5760, 15, 10
MOST_SECONDS, MOST_MEGABYTES, MOST_GROWTH = 60, 500, 13
"""The first two are for up to 1,000 series. The last is for the time of ten times the series."""


class Outcome(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    progress_lines: int
    is_exact: bool


def load_history(store, series, start):
    """Each pod has ten routes with two codes each, and restarts once. Returns the failures and trials."""
    random, pods, counts = np.random.default_rng(0), series // (2 * ROUTES), np.zeros(2, dtype=np.int64)
    totals, restart_at = np.zeros((pods, ROUTES, 2), dtype=np.int64), random.integers(50, SCRAPES, pods)
    for first in range(0, SCRAPES, 480):
        lines = []
        for pod in range(pods):
            gains = random.poisson([50, 0.01], (480, ROUTES, 2)) * (first + np.arange(480) > 0)[:, None, None]
            counts += gains[..., 1].sum(), gains.sum()
            values = totals[pod] + np.cumsum(gains, axis=0)
            if 0 <= (at := restart_at[pod] - first) < 480:
                values[at:] = np.cumsum(gains[at:], axis=0)
            totals[pod] = values[-1]
            times = [f"{start + EVERY * (first + at) + pod % EVERY}\n" for at in range(480)]
            target = f'job="api",instance="10.0.{pod // 250}.{pod % 250}:80"'
            lines.append("".join(f"up{{{target}}} 1 {at}" for at in times))
            for route in range(ROUTES):
                for column, code in enumerate((200, 500)):
                    name = f'http_requests_total{{{target},route="/{route}",code="{code}"}}'
                    samples = zip(values[:, route, column].tolist(), times, strict=True)
                    lines.append("".join(f"{name} {value} {at}" for value, at in samples))
        store.load("".join(lines))
    return counts.tolist()


def backfill(series):
    with tempfile.TemporaryDirectory() as name:
        folder, start = Path(name), int(time.time()) // 7200 * 7200 - SCRAPES * EVERY
        # Without compaction, which would compete with the queries for the processor.
        store = PrometheusStore(folder, flags=["--storage.tsdb.max-block-duration=2h"])
        store.stop()
        expected = load_history(store, series, start)
        store.start()
        keys = {"failures": FAILURES, "trials": TRIALS, "labels": ["route"], "objective": "99.9%"}
        keys |= {"windows": ["1h", "30d"], "backfill": "28h", "alerts": "recommended", "stale_after": "4h"}
        daemon = Daemon(["run", write_config(folder / "rarewatch.yaml", store.url, keys)], folder / "log")
        try:
            began = time.monotonic()
            daemon.start(ready=False)
            wait_until(lambda: time.sleep(0.5) or daemon.value("rarewatch_up", monitor="m") == 1, 3600)
            seconds, pid = time.monotonic() - began, daemon.child.pid
            cpu, memory = probe.cpu_seconds(pid), probe.peak_megabytes(pid)
            found = [
                sum(each.value for each in daemon.samples(f"rarewatch_{name}", window="30d"))
                for name in ("failures", "trials")
            ]
        finally:
            daemon.stop()
            store.stop()
        outcome = Outcome(seconds, cpu, memory, daemon.output().count("% done"), found == expected)
    print(
        f"{series:,} series, {series * SCRAPES:,} samples: {seconds:.1f} s, {cpu:.1f} s of CPU, "
        f"{memory:.0f} MB, {outcome.progress_lines} lines of progress; "
        f"{found[0]:,.0f} failures of {expected[0]:,}, "
        f"{found[1]:,.0f} trials of {expected[1]:,}",
        flush=True,
    )
    return outcome


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--once", action="store_true", help="leave out the run with ten times the series")
    options = parser.parse_args()
    small = backfill(options.series)
    met = {
        "exact counts": small.is_exact,
        f"under {MOST_SECONDS} s": small.seconds < MOST_SECONDS,
        f"under {MOST_MEGABYTES} MB": small.megabytes < MOST_MEGABYTES,
        "progress in the log": small.progress_lines > 0,
    }
    if not options.once:
        large = backfill(10 * options.series)
        print(
            f"ten times the series took {large.seconds / small.seconds:.1f} times as long, "
            f"and {large.cpu_seconds / small.cpu_seconds:.1f} times the CPU"
        )
        met["exact counts"] &= large.is_exact
        met[f"at most {MOST_GROWTH} times as long"] = large.seconds <= MOST_GROWTH * small.seconds
    for target in (target for target, is_met in met.items() if not is_met):
        print(f"missed: {target}")
    sys.exit(not all(met.values()))


if __name__ == "__main__":
    main()
