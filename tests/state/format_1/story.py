"""The simulated readings in state.sqlite, poll by poll. They go on past its end, for tests to continue.

The first release made the file with `python -m tests.state.format_1.story`.
"""

import sys
from pathlib import Path

from rarewatch.config.load import load_settings
from rarewatch.notify.delivery import Delivery
from rarewatch.shard import Shard
from rarewatch.state.backend import open_backend
from rarewatch.state.store import Store
from tests.builders import Bench, readings

FOLDER = Path(__file__).parent
MONITORS = load_settings(FOLDER / "rarewatch.yaml").monitors
BOUNDARY = 1_780_264_800  # Monday 2026-06-01 00:00 in Berlin: a day, a week and a month begin
FIRST, LAST = -12, 18
"""Poll 0 is at the boundary, and poll 12 at midnight UTC."""


def moment(poll):
    return BOUNDARY + 600 * poll


def counters(poll):
    age = poll - FIRST
    rows = {
        ("huge", "Zürich"): (age, 10**23 * age + age),
        ("bad", ""): (100 * age, 1000 * age),
        ("thin", ""): (0, age),
        ("mended", ""): (10**4 * min(age, 21), 10**6 * age),
        ("rising", ""): (2 * (poll >= LAST) + (poll > LAST), 2 * (poll >= LAST) + (poll > LAST)),
    }
    rows |= {("gone", ""): (0, 10**6 * age)} if not 3 < poll <= LAST else {}
    rows |= {("spoilt", ""): (100 * age, 1000 * age)} if not 6 < poll <= LAST else {}
    return readings(rows, rejected=[("spoilt", "")] * (6 < poll <= LAST), epoch=7)


def play(name, bench, poll):
    now = moment(poll)
    if name == "counters":
        bench.poll(now, counters(poll))
    elif name == "line_rates":
        bench.poll(now, readings({(): (0, 1 / 1024)}, second="trial_rate", time=now - 5))
    elif name == "events":
        bench.poll(now, lambda start, end: {"/": (0, 100 * (end - start))})
    elif 12 < poll <= LAST:
        bench.fail(now)
    else:
        bench.poll(now, readings({"own": (50, 1000), "shared": (50, 1000)}, threshold=[0.5, float("nan")]))


def make(path):
    backend = open_backend(str(path), Shard())
    backend.acquire()
    store = Store(backend)
    for name, monitor in MONITORS.items():
        bench = Bench(monitor, archive=store.archive(name))
        for poll in range(FIRST, LAST + 1):
            play(name, bench, poll)
        bench.tracker.save()
        bench.archive.add_deliveries([Delivery("webhook", alert) for alert in bench.alerts])
        store.commit(bench.archive)
    store.close()


if __name__ == "__main__":
    if (FOLDER / "state.sqlite").exists():
        sys.exit("state.sqlite exists, and must stay as its release made it")
    make(FOLDER / "state.sqlite")
