"""1,000 monitors of 10 series at `every: 15s`, from PostgreSQL. Exits 1 unless they all keep up.

python -m benchmarks.monitors
"""

import sys
import tempfile
import time
from pathlib import Path

from benchmarks import probe
from benchmarks.contenders import counter_monitor
from benchmarks.workload import COUNTS, create_ports
from tests.servers.daemon import Daemon, write_config
from tests.servers.postgres import PostgresServer

MONITORS, EVERY, ROUNDS = 1000, 15, 6


def polls(daemon, outcome):
    return [sample.value for sample in daemon.samples("rarewatch_polls_total", outcome=outcome)]


def main():
    with PostgresServer() as server, tempfile.TemporaryDirectory() as folder:
        database = create_ports(server, 10 * MONITORS, time.time())
        monitors = {
            f"m{n}": counter_monitor(EVERY, f"{COUNTS} WHERE id BETWEEN {10 * n} AND {10 * n + 9}")
            for n in range(MONITORS)
        }
        config = write_config(Path(folder) / "rarewatch.yaml", database.url, monitors, name=None)
        began = time.monotonic()
        daemon = Daemon(["run", config], Path(folder) / "log").start()
        try:
            ready, pid = time.monotonic() - began, daemon.child.pid
            time.sleep(EVERY)
            before = polls(daemon, "success")
            began, cpu = time.monotonic(), probe.cpu_seconds(pid)
            scrapes = []
            for round_ in range(1, ROUNDS + 1):
                scrapes.append(probe.scrape(int(daemon.url.rpartition(":")[2]))[0])
                time.sleep(began + round_ * EVERY - time.monotonic())
            cpu = probe.cpu_seconds(pid) - cpu
            done = [after - first for first, after in zip(before, polls(daemon, "success"), strict=True)]
            failed, memory = sum(polls(daemon, "failure")), probe.peak_megabytes(pid)
        finally:
            daemon.stop()
    print(f"ready after {ready:.1f} s; then, over {ROUNDS} intervals of {EVERY} s:")
    print(f"good polls a monitor: {min(done):.0f} to {max(done):.0f}; failed polls: {failed:.0f}")
    print(f"{cpu / (ROUNDS * EVERY):.0%} of a core, {1000 * cpu / sum(done):.1f} ms a poll")
    print(f"peak memory {memory:.0f} MB; slowest scrape: {1000 * max(scrapes):.0f} ms")
    sys.exit(bool(failed or min(done) < ROUNDS))


if __name__ == "__main__":
    main()
