"""The surge alert on simulated traffic: against burn-rate rules, under bursts, and after a spike.

    python benchmarks/surge.py [--years N] [--runs N] [--seed N]

The objective is 99.9% and there is one poll a minute. Surge is the daemon's own detector and alert lifecycle;
each simulated series has the alarm level of a monitor with that one series. A page is the start of an alert.
Exits 1 if a target is missed.
"""

import argparse
import sys
import time
from dataclasses import replace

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
ANY_BURST = replace(SURGE, burst="any")
MONITOR = Monitor("simulated", "", "events", "", (), (), BUDGET, (SURGE,), 60.0, 180.0, 0.0)
BURST_TRIALS = 10_000
BURST_SIZES = {
    "1": (1, lambda random, count: np.ones(count)),
    "16": (16, lambda random, count: np.full(count, 16)),
    "1,000": (1000, lambda random, count: np.full(count, 1000)),
    "geometric, mean 50": (50, lambda random, count: random.geometric(1 / 50, count)),
    "Pareto, shape 1.5, mean 30": (30, lambda random, count: 10 * (1 + random.pareto(1.5, count))),
}
"""The mean size of each kind of burst, and a way to draw sizes."""


def simulate(random, rates, runs, traffic=REQUESTS_AN_HOUR):
    """Independent failures in Poisson traffic, as minutes x series, with `runs` series for each traffic."""
    pace = np.repeat(traffic, runs) / 60
    trials = random.poisson(pace, (len(rates), len(pace))).astype(np.int32)
    return random.binomial(trials, rates[:, None]).astype(np.int32), trials


def simulate_bursts(random, kind, minutes, runs, straddle, rate=BUDGET):
    """Bursts that start independently. With `straddle`, a random share of each falls in the next poll."""
    (mean, draw), cells = BURST_SIZES[kind], minutes * runs
    count = random.poisson(cells * BURST_TRIALS * rate / mean)
    starts, sizes = random.integers(cells, size=count), np.floor(draw(random, count) + random.random(count))
    later = np.round(sizes * random.random(count)) * straddle
    failures = np.bincount(starts, sizes - later, cells) + np.bincount(starts + runs, later, cells)[:cells]
    failures = np.minimum(failures, BURST_TRIALS).astype(np.int32).reshape(minutes, runs)
    return failures, np.broadcast_to(np.int32(BURST_TRIALS), failures.shape)


def rules_firing(failures, trials):
    firing = np.zeros(failures.shape, dtype=bool)
    for series in range(failures.shape[1]):
        totals = np.cumsum([failures[:, series], trials[:, series]], axis=1)
        for multiple, *windows in BURN_RULES:
            counts = [totals - np.pad(totals, ((0, 0), (minutes, 0)))[:, :-minutes] for minutes in windows]
            firing[:, series] |= np.all([k > multiple * BUDGET * n for k, n in counts], axis=0)
    return firing


def surge_firing(failures, trials, rule=SURGE, burst=1):
    size = failures.shape[1]
    columns, rows, threshold = Columns(size, {}), np.arange(size), np.full(size, BUDGET)
    detector, life = SurgeDetector(replace(MONITOR, burst=burst), rule, columns), Lifecycle(rule, columns)
    firing = np.zeros(failures.shape, dtype=bool)
    for minute, (k, n) in enumerate(zip(failures, trials, strict=True)):
        now = 60.0 * (minute + 1)
        detector.feed(Increases(rows, k, n, np.full(size, now - 60), now), threshold, series=1)
        if detector.alarmed.any() or firing[minute - 1].any():
            life.step(now, detector.alarmed, ~detector.alarmed)
            firing[minute] = life.firing
    return firing


def pages(firing, after=DAY):
    """By default after a first day, in which the windows fill."""
    return firing[after:] & ~firing[after - 1 : -1]


def minutes_to_page(firing, after=DAY):
    paged = pages(firing, after)
    return np.where(paged.any(axis=0), paged.argmax(axis=0) + 1, np.inf)


def burst_pages_a_day(random, rule, days, runs, burst=1):
    """False pages a day for each kind of burst, whole and straddling, if the rule allows one a day."""
    cases = [(kind, straddle) for kind in BURST_SIZES for straddle in (False, True)]
    counts = [simulate_bursts(random, kind, days * DAY, runs, straddle) for kind, straddle in cases]
    # Without `keep_firing_for` every alarm is a page, which is the strictest way to count.
    strict = replace(rule, false_alarm_every=86400.0, keep_firing_for=0.0)
    firing = surge_firing(*map(np.hstack, zip(*counts, strict=True)), strict, burst)
    return dict(zip(cases, pages(firing, 1).sum(axis=0).reshape(-1, runs).mean(axis=1) / days, strict=True))


def after_a_spike(random, rule, traffic, lasting, runs, minutes=DAY):
    """Half an hour at 200 times the budget, and then `lasting` times. The alerts from the spike's end on."""
    rates = np.repeat([BUDGET / 2, 200 * BUDGET, lasting * BUDGET], [60, 30, minutes])
    firing = surge_firing(*simulate(random, rates, runs, [traffic]), rule)[89:]
    return firing[:, firing[0]]


def show(title, header, rows):
    print(f"\n{title}\n")
    print_table(header, rows, right=header[1:])


def spread(minutes):
    return "{1:.0f} ({0:.0f} to {2:.0f})".format(*np.percentile(minutes, [10, 50, 90], method="higher"))


def show_against_rules(random, years, runs):
    judges = (rules_firing, surge_firing, lambda *counts: surge_firing(*counts, ANY_BURST))
    calm = simulate(random, np.full(DAY + YEAR, BUDGET), years)
    false = [pages(judge(*calm)).sum(axis=0).reshape(-1, years).mean(axis=1) for judge in judges]
    step = simulate(random, np.repeat([BUDGET / 2, 10 * BUDGET], [DAY, 2 * DAY]), runs)
    waits = [minutes_to_page(judge(*step)).reshape(-1, runs) for judge in judges]
    header = [
        "requests an hour",
        "false pages a year: rules",
        "surge",
        "any",
        "minutes: rules",
        "surge",
        "any",
    ]
    rows = [
        [f"{traffic:,}", *(f"{each[at]:.3g}" for each in false), *(spread(each[at]) for each in waits)]
        for at, traffic in enumerate(REQUESTS_AN_HOUR)
    ]
    title = f"{years} years at exactly 99.9%, and {runs:,} steps from 0.05% to 1%: median (10% to 90%)"
    show(title, header, rows)
    return np.max(false[1:]) <= 1 and np.median(waits[1][0]) <= 400


def show_bursts(random):
    settings = ((SURGE, 1), (SURGE, 16), (ANY_BURST, 1))
    found = [burst_pages_a_day(random, rule, 30, 20, burst) for rule, burst in settings]
    rows = [
        [kind + ", straddling" * straddle, *(f"{each[kind, straddle]:.3g}" for each in found)]
        for kind, straddle in found[0]
    ]
    header = ["bursts of", "no burst", "burst: 16", "burst: any"]
    show("False pages a day at exactly 99.9%, where one is allowed; 600 days each", header, rows)
    return max(found[2].values()) <= 1


def show_spikes(random, runs):
    rows, worst = [], 0.0
    for name, rule in (("surge", SURGE), ("burst: any", ANY_BURST)):
        for traffic in REQUESTS_AN_HOUR:
            lasting = after_a_spike(random, rule, traffic, 3, runs)
            clean = after_a_spike(random, rule, traffic, 0.1, runs, 7 * DAY)
            resolved = 1 - lasting.all(axis=0).mean()
            worst = max(worst, resolved)
            rows.append([f"{name}, {traffic:,}", f"{resolved:.2%}", spread(clean.argmin(axis=0))])
    header = ["requests an hour", "resolve in a day at 3x", "minutes to resolve at 0.1x"]
    show(f"After half an hour at 200x, {runs:,} runs", header, rows)
    return worst <= 0.01


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--years", type=int, default=20, help="simulated at exactly the objective")
    parser.add_argument("--runs", type=int, default=2000, help="simulated incidents")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    random = np.random.default_rng(arguments.seed)
    met = [
        show_spikes(random, arguments.runs),
        show_bursts(random),
        show_against_rules(random, arguments.years, arguments.runs),
    ]
    print(f"\nSeed {arguments.seed}; {time.process_time():.0f} s of CPU.")
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
