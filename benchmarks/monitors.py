"""1,000 monitors of 10 series at `every: 15s`, from PostgreSQL. `benchmarks.released` runs it."""

import re
import time
from contextlib import ExitStack

import numpy as np

from benchmarks import probe
from benchmarks.contenders import counter_monitor
from benchmarks.workload import COUNTS, create_ports
from tests.servers.daemon import Daemon, write_config
from tests.servers.postgres import PostgresServer

MONITORS, EVERY, ROUNDS = 1000, 15, 8


def polls(daemon, outcome):
    """Each monitor's count. Parsing all the metrics would take so long that the counts went out of date."""
    pattern = rf'^rarewatch_polls_total{{.*outcome="{outcome}"}} (\d+)'
    return np.array(re.findall(pattern, daemon.get("/metrics").text, re.MULTILINE), dtype=int)


def run(trees, folder):
    """Print how the code in each of the folders `trees` fares, and return its CPU seconds for one poll.

    The daemons run at the same time, so that a slow spell of the machine slows them all.
    """
    monitors = {
        f"m{n}": counter_monitor(EVERY, f"{COUNTS} WHERE id BETWEEN {10 * n} AND {10 * n + 9}")
        for n in range(MONITORS)
    }
    with PostgresServer() as server, ExitStack() as running:
        url, daemons = create_ports(server, 10 * MONITORS, time.time()).url, []
        for turn, tree in enumerate(trees):
            config = folder / f"monitors-{turn}.yaml"
            write_config(config, url, monitors, name=None, state=f"monitors-{turn}.db")
            began = time.monotonic()
            daemons.append(Daemon(["run", config], config.with_suffix(".log"), cwd=tree).start())
            running.callback(daemons[-1].stop)
            print(f"  ready after {time.monotonic() - began:.1f} s")
        time.sleep(2 * EVERY)
        before = [polls(daemon, "success") for daemon in daemons]
        began, cpu = time.monotonic(), _cpu_seconds(daemons)
        for round_ in range(1, ROUNDS + 1):
            for daemon in daemons:
                probe.scrape(int(daemon.url.rpartition(":")[2]))
            time.sleep(began + round_ * EVERY - time.monotonic())
        cpu = _cpu_seconds(daemons) - cpu
        for daemon, first, seconds in zip(daemons, before, cpu, strict=True):
            fewest, failed = (polls(daemon, "success") - first).min(), polls(daemon, "failure").sum()
            memory = probe.peak_megabytes(daemon.child.pid)
            print(f"  {seconds / (ROUNDS * EVERY):.0%} of a core, {memory:.0f} MB")
            assert not failed and fewest >= ROUNDS, f"{failed} polls failed; one monitor made {fewest}"
    return cpu / (MONITORS * ROUNDS)


def _cpu_seconds(daemons):
    return np.array([probe.cpu_seconds(daemon.child.pid) for daemon in daemons])
