"""The surge alert beside the usual two burn-rate page rules, on the same simulated requests.

    python benchmarks/surge.py [--years N] [--runs N] [--seed N]

The objective is 99.9% and there is one poll a minute. Requests arrive as a Poisson process and fail
independently. Surge is the daemon's own detector and alert lifecycle with their defaults; each simulated
series has the alarm level of a monitor with that one series. A page is the start of an alert.
Exits 1 if surge pages falsely more often than it promises.
"""

import argparse
import sys
import time

import numpy as np

from rarewatch.cli.output import print_table
from rarewatch.monitoring.alerts.conditions.surge_detector import SurgeDetector
from rarewatch.monitoring.alerts.lifecycle import Lifecycle
from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.windows.increases import Increases
from rarewatch.settings import Monitor, Rule

BUDGET = 0.001
REQUESTS_AN_HOUR = (100, 1_000, 60_000)
BURN_RULES = ((14.4, 60, 5), (6, 360, 30))
"""A multiple of the budget, and the minutes of the long and the short window that must both be over it."""
DAY, YEAR = 1440, 525_600
SURGE = Rule("surge", None, {"severity": "critical"}, keep_firing_for=300.0)
MONITOR = Monitor("simulated", "", "events", "", (), (), BUDGET, (SURGE,), 60.0, 180.0, 0.0)


def simulate(random, rates, runs):
    """Failures and trials as minutes x series: `runs` series for each level of traffic, side by side."""
    pace = np.repeat(REQUESTS_AN_HOUR, runs) / 60
    trials = random.poisson(pace, (len(rates), len(pace))).astype(np.int32)
    return random.binomial(trials, rates[:, None]).astype(np.int32), trials


def rules_firing(failures, trials):
    firing = np.zeros(failures.shape, dtype=bool)
    for series in range(failures.shape[1]):
        totals = np.cumsum([failures[:, series], trials[:, series]], axis=1)
        for multiple, *windows in BURN_RULES:
            counts = [totals - np.pad(totals, ((0, 0), (minutes, 0)))[:, :-minutes] for minutes in windows]
            firing[:, series] |= np.all([k > multiple * BUDGET * n for k, n in counts], axis=0)
    return firing


def surge_firing(failures, trials):
    size = failures.shape[1]
    columns, rows, threshold = Columns(size, {}), np.arange(size), np.full(size, BUDGET)
    detector, life = SurgeDetector(MONITOR, SURGE, columns), Lifecycle(SURGE, columns)
    firing = np.zeros(failures.shape, dtype=bool)
    for minute, (k, n) in enumerate(zip(failures, trials, strict=True)):
        now = 60.0 * (minute + 1)
        detector.feed(Increases(rows, k, n, np.full(size, now - 60), now), threshold, series=1)
        if detector.alarmed.any() or firing[minute - 1].any():
            life.step(now, detector.alarmed, ~detector.alarmed)
            firing[minute] = life.firing
    return firing


def pages(firing):
    """After a first day, in which the windows fill."""
    return firing[DAY:] & ~firing[DAY - 1 : -1]


def false_pages(random, years):
    """Their number for each level of traffic, by the rules and by surge. A year is four series of 91 days."""
    counts = simulate(random, np.full(DAY + YEAR // 4, BUDGET), 4 * years)
    found = (pages(judge(*counts)).sum(axis=0) for judge in (rules_firing, surge_firing))
    return [each.reshape(len(REQUESTS_AN_HOUR), -1).sum(axis=1) for each in found]


def delays(random, runs):
    """The 10th, 50th and 90th percentile of the minutes to a page, after a step in the rate."""
    counts = simulate(random, np.repeat([BUDGET / 2, 10 * BUDGET], [DAY, 2 * DAY]), runs)
    found = []
    for judge in (rules_firing, surge_firing):
        paged = pages(judge(*counts))
        minutes = np.where(paged.any(axis=0), paged.argmax(axis=0) + 1, np.inf).reshape(-1, runs)
        found.append(np.percentile(minutes, [10, 50, 90], axis=1, method="higher").T)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--years", type=int, default=10, help="simulated at exactly the objective")
    parser.add_argument("--runs", type=int, default=2000, help="simulated incidents")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    random = np.random.default_rng(arguments.seed)
    false = false_pages(random, arguments.years)
    waits = delays(random, arguments.runs)

    header = ["requests an hour", "false pages a year: rules", "surge", "minutes to page: rules", "surge"]
    rows = (
        [
            f"{traffic:,}",
            *(f"{each[level] / arguments.years:.3g}" for each in false),
            *("{1:.0f} ({0:.0f} to {2:.0f})".format(*each[level]) for each in waits),
        ]
        for level, traffic in enumerate(REQUESTS_AN_HOUR)
    )
    print_table(header, rows, right=header)
    print(f"\nFalse pages: in {arguments.years} simulated years at exactly 99.9%.")
    print(f"Minutes: median (10th to 90th percentile) of {arguments.runs:,} steps from 0.05% to 1% failures.")
    print(f"Seed {arguments.seed}; {time.process_time():.0f} s of CPU.")
    return int(false[1].max() > arguments.years)


if __name__ == "__main__":
    sys.exit(main())
