"""Two monitors on 200 PostgreSQL databases, of which one goes down and one hangs.

    python -m benchmarks.databases [--databases N]

Exits 1 if another database misses a poll, an alert ends, or the events of the two do not catch up.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import probe
from tests.servers.daemon import Daemon
from tests.servers.postgres import PostgresServer
from tests.servers.process import wait_until
from tests.servers.proxy import Proxy
from tests.sites import Sites

EVERY, ROUNDS = 15, 8


def polls(daemon, outcome):
    samples = daemon.samples("rarewatch_polls_total", outcome=outcome)
    return {
        (s.labels["monitor"], s.labels["source"]): s.value for s in samples if "pop" in s.labels["source"]
    }


def measure(daemon, sites, doomed, proxy):
    pid = daemon.child.pid
    wait_until(lambda: len(sites.breached(daemon)) == 2 * len(sites.urls), 4 * EVERY, "every breach")
    breached = sites.breached(daemon)
    doomed.stop()
    proxy.go_silent()
    time.sleep(EVERY)
    before, began, cpu = polls(daemon, "success"), time.monotonic(), probe.cpu_seconds(pid)
    for round_ in range(1, ROUNDS + 1):
        probe.scrape(int(daemon.url.rpartition(":")[2]))
        time.sleep(began + round_ * EVERY - time.monotonic())
    cpu = probe.cpu_seconds(pid) - cpu
    done = [after - before[key] for key, after in polls(daemon, "success").items()]
    failed, stale = sum(polls(daemon, "failure").values()), sites.stale(daemon)
    doomed.start()
    proxy.recover()
    wait_until(lambda: not sites.stale(daemon), 4 * EVERY, "the two to return")
    exact, held = sites.events_are_exact(daemon), sites.breached(daemon) == breached

    print(f"over {ROUNDS} intervals of {EVERY} s, with one database down and one hanging:")
    print(f"good polls of each other one: {min(done):.0f} to {max(done):.0f}; failed polls: {failed:.0f}")
    print(f"{cpu / (ROUNDS * EVERY):.0%} of a core; peak memory {probe.peak_megabytes(pid):.0f} MB")
    print(f"stale: {sorted(stale)}; alerts held: {held}; events caught up exactly: {exact}")
    return min(done) >= ROUNDS and not failed and stale == {"down", "hung"} and held and exact


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--databases", type=int, default=200)
    count = parser.parse_args().databases
    with (
        PostgresServer(max_connections=3 * count) as server,
        PostgresServer() as doomed,
        Proxy(server.port) as proxy,
        tempfile.TemporaryDirectory() as folder,
    ):
        sites = Sites(Path(folder), links=50)
        for number in range(count - 2):
            sites.add(f"pop-{number}", server.create_database())
        sites.add("down", doomed.create_database())
        sites.add("hung", server.create_database(), proxy)
        began = time.monotonic()
        daemon = Daemon(["run", sites.config(EVERY)], Path(folder) / "log").start()
        print(
            f"{count} databases of 50 links, and two monitors: ready after {time.monotonic() - began:.1f} s"
        )
        try:
            sys.exit(not measure(daemon, sites, doomed, proxy))
        finally:
            daemon.stop()


if __name__ == "__main__":
    main()
