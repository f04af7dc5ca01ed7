"""What maintenance adds to the CPU time of a poll, on simulated counters.

    python benchmarks/maintenance.py [--series N]

It times the tracker and the encoding of its records, without a database.
"""

import argparse
import statistics
import time
from dataclasses import replace

import numpy as np

from rarewatch.cli.output import print_table
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.storage.archive import MemoryArchive
from rarewatch.monitoring.tracker import Tracker
from rarewatch.settings import Maintenance, Monitor, Rule, Window
from rarewatch.state.codec import decode, encode

START, POLLS = 1_767_225_600, 20
WINDOWS = (Window("1h", 3600.0, "explicit"), Window("month", None, "anytime"))
RULES = (Rule("surge", None, {"severity": "critical"}), Rule("breach", "1h", {"severity": "warning"}))
MONITOR = Monitor("simulated", "", "counter", "", ("link",), WINDOWS, 0.001, RULES, 30.0, 90.0, 3600.0)
CASES = {
    "no entry": (),
    "a weekly entry, outside its time": (Maintenance("Weekly", cron="0 2 * * sun", duration=7200),),
    "one series under an entry": (Maintenance("Works", START, START + 7200, match=(("link", "0"),)),),
    "every series under an entry": (Maintenance("Works", START, START + 7200),),
}


class EncodingArchive(MemoryArchive):
    """Keeps records as the state does."""

    def get(self, name, part=0):
        return (data := super().get(name, part)) and decode(data)

    def put(self, name, record, part=0):
        super().put(name, encode(record), part)


def poll_seconds(entries, series):
    tracker = Tracker(replace(MONITOR, maintenance=entries), EncodingArchive(), START)
    keys, seconds = [(str(link),) for link in range(series)], []
    for poll in range(POLLS):
        readings = Readings(keys, np.full(series, poll), np.full(series, 10**6 * poll))
        began = time.process_time()
        tracker.observe(START + 30 * poll, readings)
        tracker.save()
        seconds.append(time.process_time() - began)
    return statistics.mean(seconds[2:])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--series", type=int, default=100_000)
    series = parser.parse_args().series
    rows = [[name, f"{1000 * poll_seconds(entries, series):.0f}"] for name, entries in CASES.items()]
    print_table([f"{series:,} series", "ms a poll"], rows, right=["ms a poll"])
