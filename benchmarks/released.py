"""This code beside release 0.1.0, which is taken from git, on the same simulated data in one run.

    python -m benchmarks.released [series] [replay] [monitors]

Exits 1 if a target is missed.
"""

import resource
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import monitors, probe
from benchmarks.contenders import counter_monitor
from benchmarks.workload import create_ports
from rarewatch.cli.output import print_table
from tests.servers.daemon import Daemon, write_config
from tests.servers.postgres import PostgresServer

ROOT, RELEASED = Path(__file__).parents[1], "2af9972"
SERIES, EVERY, WARM_UP, POLLS = 100_000, 6, 3, 30
REPLAY_POLLS, REPLAYS = 21_000, 3


def four_windows(released, folder):
    """CPU for a poll and a scrape. Both daemons run at once, and poll in turn."""
    monitor = counter_monitor(EVERY) | {"windows": ["5m", "1h", "30d", "month"]}
    with PostgresServer(max_parallel_workers_per_gather=0) as server, ExitStack() as running:
        url, daemons, began = create_ports(server, SERIES, time.time()).url, [], time.monotonic()
        # `max_rate` is the only guard that is off by default.
        for turn, (tree, guards) in enumerate([(released, {}), (ROOT, {"max_rate": "100G"})]):
            time.sleep((began + turn * EVERY / 2 - time.monotonic()) % EVERY * turn)
            config = folder / f"{turn}.yaml"
            write_config(config, url, monitor | guards, source={"timeout": "30s"}, state=f"{turn}.db")
            daemons.append(Daemon(["run", config], folder / f"{turn}.log", cwd=tree).start())
            running.callback(daemons[-1].stop)
        marks = []
        for _ in range(WARM_UP + POLLS):
            time.sleep((began - time.monotonic()) % EVERY)
            marks.append([probe.cpu_seconds(daemon.child.pid) for daemon in daemons])
            for daemon in daemons:
                probe.scrape(int(daemon.url.rpartition(":")[2]))
        for daemon in daemons:
            health = daemon.get("/api/v1/monitors").json()["monitors"][0]
            assert health["up"], health
            print(f"  peak memory {probe.peak_megabytes(daemon.child.pid):.0f} MB")
    return np.diff(marks[WARM_UP - 1 :], axis=0).mean(axis=0)


def replay(tree, folder):
    """CPU for the whole command: five probes that ping every four minutes, and now and then have outages."""
    random, rows = np.random.default_rng(1), ["time,probe,failures,trials"]
    for poll in range(REPLAY_POLLS):
        lost = random.random(5) < [0.9 if (poll + 700 * at) % 4000 < 20 else 0.002 for at in range(5)]
        rows += [f"{1_767_225_600 + 240 * poll},probe-{at},{lost[at]:d},1" for at in range(5)]
    (folder / "pings.csv").write_text("\n".join(rows))
    query = "SELECT * FROM pings WHERE at >= :start_epoch AND at < :end_epoch"
    monitor = {"kind": "events", "query": query, "labels": ["probe"], "every": "4m", "threshold": "1%"}
    config = write_config(folder / "pings.yaml", "sqlite:///unused.db", monitor | {"windows": ["1h", "7d"]})
    command = [sys.executable, "-m", "rarewatch", "replay", config, "--csv", folder / "pings.csv"]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, cwd=tree, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def replays_in_turn(released, folder):
    costs = [[replay(tree, folder) for tree in (released, ROOT)] for _ in range(REPLAYS)]
    return map(statistics.median, zip(*costs, strict=True))


def main():
    with tempfile.TemporaryDirectory() as name:
        folder, released = Path(name), Path(name) / "released"
        released.mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASED, "rarewatch"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=released, check=True)
        cases = {
            "series": (partial(four_windows, released, folder), 1.0),
            "replay": (partial(replays_in_turn, released, folder), 0.5),
            "monitors": (partial(monitors.run, (released, ROOT), folder), 0.5),
        }
        rows = []
        for case in sys.argv[1:] or cases:
            print(f"{case}: 0.1.0 first, then this code")
            measure, most = cases[case]
            old, new = measure()
            outcome = "met" if new <= most * old else "MISSED"
            rows.append([case, f"{old:.4g}", f"{new:.4g}", f"{new / old:.2f}", f"<= {most}", outcome])
    header = ["case", "0.1.0, CPU s", "this code", "ratio", "target", ""]
    print_table(header, rows, right=header[1:4])
    sys.exit(any("MISSED" in row for row in rows))


if __name__ == "__main__":
    main()
