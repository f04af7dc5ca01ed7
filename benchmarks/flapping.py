"""How often a simulated breach fires anew, with and without `until: recovered`.

    python benchmarks/flapping.py

The rate is twice the threshold, at which a window of an hour would expect 30 failures. There is a poll every
30 s. Exits 1 if `until: recovered` flaps once a week or more.
"""

import sys

import numpy as np

from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.storage.archive import MemoryArchive
from rarewatch.monitoring.tracker import Tracker
from rarewatch.settings import Monitor, Rule, Window

THRESHOLD, TRIALS_A_POLL = 0.001, 250
HOUR, DAY = 120, 2880


def flaps_a_day(series, days):
    """The resolves a day of each series, as {until: number}, after the first hour."""
    rules = tuple(
        Rule("breach", "1h", {"severity": str(until)}, until=until) for until in (None, "recovered")
    )
    window = Window("1h", 3600.0, "explicit")
    monitor = Monitor("m", "", "counter", "", ("n",), (window,), THRESHOLD, rules, 30.0, 90.0, 3600.0)
    random, tracker = np.random.default_rng(1), Tracker(monitor, MemoryArchive(), 0.0)
    keys, failures, ends = [(str(number),) for number in range(series)], np.zeros(series, dtype=int), []
    for poll in range(HOUR + days * DAY):
        failures = failures + random.binomial(TRIALS_A_POLL, 2 * THRESHOLD, series)
        alerts = tracker.observe(30.0 * poll, Readings(keys, failures, np.full(series, TRIALS_A_POLL * poll)))
        ends += [alert.labels["severity"] for alert in alerts if alert.state == "resolved" and poll >= HOUR]
    return {rule.until: ends.count(str(rule.until)) / series / days for rule in rules}


if __name__ == "__main__":
    found = flaps_a_day(series=200, days=7)
    print("Flaps a day of each of 200 series, over a week")
    print(f"as it is: {found[None]:.1f}\nwith until: recovered: {found['recovered']:.4f}")
    sys.exit(found["recovered"] >= 1 / 7)
