"""The simulated readings in state.sqlite, poll by poll. They go on past its end, for tests to continue.

Release 0.2.0 made the file with `python -m tests.state.format_2.story`.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from rarewatch.config.load import load_settings
from rarewatch.monitoring.samples import SampledCounter, Samples
from rarewatch.notify.delivery import Delivery
from rarewatch.shard import Shard
from rarewatch.sources.rows.to_readings import to_readings
from rarewatch.state.backend import acquire_backend
from rarewatch.state.store import Store
from tests.builders import Bench, readings

FOLDER = Path(__file__).parent
MONITORS = load_settings(FOLDER / "rarewatch.yaml").monitors
MIDNIGHT = 1_780_272_000  # 2026-06-01 00:00 UTC
FIRST, LAST = -24, 18
"""Poll 0 is at midnight."""
TRUNKS = 1001
"""Enough for a flood, whose alerts are stored in packs, and for arrays that are compressed."""


def moment(poll):
    return MIDNIGHT + 600 * poll


def counters(poll):
    age = poll - FIRST
    rows = {
        "huge": (age, 10**23 * age + age),
        "bad": (100 * max(age - 12, 0), 1000 * age),
        "worse": (200 * max(age - 12, 0), 1000 * age),
        "mended": (100 * min(age, 3), 10**4 * age),
        "bursty": (50 * (age // 12), 10**6 * age),
        # The last stored reading is an old one, and the next goes on from the one before.
        "dips": (0, 10**12 + 1000 * (age - 5 * (poll == LAST))),
        "restarts": (0, 1000 * (age % 30) + 10**6 * (age < 30)),
    }
    return readings(rows)


def each_minute(start, end):
    """The whole minutes since the first poll that lie in this slice, and their times."""
    times = np.arange(-(-max(start, moment(FIRST)) // 60) * 60, end, 60)
    return (times - moment(FIRST)) // 60, times


def sums(start, end):
    rows = [
        ("ams", port, time, minute, 10**12 + 10**4 * minute)
        for minute, time in np.column_stack(each_minute(start, end)).tolist()
        for port in ("a", "b")
    ]
    return to_readings(MONITORS["sums"], ["site", "port", "time", "failures", "trials"], rows)


def events(now, start, end):
    """One row a minute arrives at once, and one with a failure arrives a quarter of an hour late."""
    times = each_minute(start, end)[1]
    late = int((times + 900 <= now).sum())
    return {"/": (late, 10**4 * len(times) + late)}


def rejected(now, start, end):
    """Each route has one clean row a minute, and a few bad ones. One of those is mended after midnight."""
    rows = [
        (MIDNIGHT - 7000, "some", 0.5, 5000),
        (MIDNIGHT - 7000, "any", 0.5, None),
        (MIDNIGHT - 3000, "some", 0.5, 900),  # Maintenance leaves this one out.
        (MIDNIGHT - 100, "some", 0.5 if now <= MIDNIGHT else 2, 70),
        (moment(LAST) - 1000, "some", None, 300),
        *((time, route, 0, 10**4) for time in each_minute(start, end)[1] for route in ("some", "any")),
    ]
    found = [row[1:] for row in rows if start <= row[0] < end]
    return to_readings(MONITORS["rejected"], ["route", "failures", "trials"], found)


def saturated(poll):
    """The last stored reading of `full` is rejected, and then the counter restarts.

    `away` was rejected earlier, and has been missing since. It returns as it was, and then restarts.
    """
    age = poll - FIRST
    full = (0, 10**5 * (poll - LAST)) if poll > LAST else (65535 if poll == LAST else 5, 10**6 * (age + 1))
    rows = [("full", *full), ("clean", 0, 10**6 * age)]
    if poll > LAST + 1:
        rows.append(("away", 0, 10**5 * (poll - LAST)))
    elif poll <= LAST - 5 or poll == LAST + 1:
        rows.append(("away", 65535 if poll >= LAST - 5 else 35, 10**6 * (age + 1)))
    return to_readings(MONITORS["saturated"], ["link", "failures", "trials"], rows)


def scraped(start, end):
    minutes, times = each_minute(start, end)
    found = [
        SampledCounter(role, 0, role, "api pod-1", times.astype(float), 500 + rise * minutes)
        for role, rise in (("failures", 1), ("trials", 10**4))
    ]
    samples = Samples((start, end), found, {"api pod-1": times.astype(float)}, {}, ("failures", "trials"))
    return replace(readings({"/": (0, 0)}), is_history=True, samples=samples) if times.size else None


def removed_pods(start, end):
    """Two of three pods go wrong in the last stored slice, and are then removed."""
    minutes, times = each_minute(start, end)
    times, is_last, found = times.astype(float), end == moment(LAST), []
    pods = {"healthy": 5, "full": 65535 if is_last else 5, "ahead": 5 + 10**6 * is_last}
    pods = pods if end <= moment(LAST) else {"healthy": 5}
    for pod, failures in pods.items():
        for role, totals in (("failures", np.full(len(times), failures)), ("trials", 10**4 * (minutes + 1))):
            each = SampledCounter(f"{role} {pod}", 0, role, pod, times, totals)
            if failures == 65535:
                each = each._replace(times=times[:0], totals=totals[:0], rejected=(times, totals * 1.0))
            found.append(each)
    samples = Samples((start, end), found, dict.fromkeys(pods, times), {}, ("failures", "trials"))
    return replace(readings({"/": (0, 0)}), is_history=True, samples=samples) if times.size else None


def play(name, bench, poll):
    now = moment(poll)
    nothing = replace(readings({}), is_history=True)
    rows = {
        "counters": counters(poll),
        "sums": sums,
        "events": lambda start, end: events(now, start, end),
        "rejected": lambda start, end: rejected(now, start, end),
        "saturated": saturated(poll),
        "scraped": lambda start, end: scraped(start, end) or nothing,
        "removed_pods": lambda start, end: removed_pods(start, end) or nothing,
    }
    if name == "flood" and poll >= LAST:
        bench.poll(now, {str(number): (50 * (poll == LAST), 10**4 + number) for number in range(TRUNKS)})
    elif name != "flood":
        bench.poll(now, rows[name])


def make(path):
    store = Store(acquire_backend(str(path), Shard()))
    for name, monitor in MONITORS.items():
        bench = Bench(monitor, archive=store.archive(name))
        for poll in range(FIRST, LAST + 1):
            known = len(bench.alerts)
            play(name, bench, poll)
            if name != "flood":
                bench.archive.add_to_history(bench.alerts[known:])
        bench.tracker.save()
        bench.archive.add_deliveries([Delivery("webhook", alert) for alert in bench.alerts])
        store.commit(bench.archive)
    store.close()


if __name__ == "__main__":
    if (FOLDER / "state.sqlite").exists():
        sys.exit("state.sqlite exists, and must stay as its release made it")
    make(FOLDER / "state.sqlite")
    (FOLDER / "state.sqlite.lock").unlink()
