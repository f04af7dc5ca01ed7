"""How often `breach` fires falsely on a rolling window, for docs/guarantees.md. It takes a few minutes.

    python benchmarks/false_breaches.py

Simulated counters with independent trials go through the daemon's own tracker, with the default method and
confidence. No series' rate is over the threshold, so every alert is false.
"""

from collections import Counter

import numpy as np

from rarewatch.cli.output import print_table
from rarewatch.config.schema.parsers import parse_duration
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.storage.archive import MemoryArchive
from rarewatch.monitoring.tracker import Tracker
from rarewatch.settings import Monitor, Rule, Window

THRESHOLD = 1e-6
START, YEAR = 1_767_225_600, 365 * 86400
SERIES, POLLS = 1000, 10_000
WINDOWS = (("5m", "30s"), ("1h", "30s"), ("1d", "5m"), ("30d", "2h"))
"""Each with its `every`."""
CASES = [(share, allowed) for share in (1.0, 0.5) for allowed in (0.5, 1, 30, 10_000)]
"""The rate as a share of the threshold, and the failures that the threshold allows in one window."""


def false_breaches(window, every, cases, series=SERIES, polls=POLLS):
    """Alerts a year for one series, as {(case, until): number}. Each case is simulated in `series` series."""
    random = np.random.default_rng(4)
    length, every = parse_duration(window), parse_duration(every)
    rules = tuple(Rule("breach", window, {"until": str(until)}, until=until) for until in (None, "recovered"))
    windows = (Window(window, length, "explicit"),)
    monitor = Monitor("m", "", "counter", "", ("id",), windows, THRESHOLD, rules, every, 3 * every, length)
    tracker = Tracker(monitor, MemoryArchive(), START)

    share, allowed = np.repeat(cases, series, axis=0).T
    trials_a_poll = np.round(allowed / THRESHOLD * every / length).astype(np.int64)
    keys = [(str(row),) for row in range(len(share))]
    failures, fired = np.zeros(len(keys), np.int64), Counter()
    filling = 2 * round(length / every)
    for poll in range(filling + polls):
        failures = failures + random.binomial(trials_a_poll, share * THRESHOLD)
        readings = Readings(keys, failures, trials_a_poll * (poll + 1))
        for alert in tracker.observe(START + poll * every, readings, None):
            if alert.state == "firing" and poll >= filling:
                fired[cases[int(alert.labels["id"]) // series], alert.labels["until"]] += 1
    years = series * polls * every / YEAR
    return {(case, rule.until): fired[case, str(rule.until)] / years for case in cases for rule in rules}


def main():
    found = [false_breaches(window, every, CASES) for window, every in WINDOWS]
    columns = [f"{window} every {every}" for window, every in WINDOWS]
    for share, series, title in ((1.0, 1, "one series at"), (0.5, 1000, "1,000 series at half of")):
        print(f"\nFalse alerts a year of {title} the threshold; in brackets with `until: recovered`\n")
        rows = [
            [
                f"{case[1]:,}",
                *(f"{series * f[case, None]:,.2f} ({series * f[case, 'recovered']:,.2f})" for f in found),
            ]
            for case in CASES
            if case[0] == share
        ]
        print_table(["failures allowed a window", *columns], rows, right=columns)


if __name__ == "__main__":
    main()
