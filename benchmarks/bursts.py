"""The live test for bursts, on simulated counts: when it flags, how soon, and what it costs.

    python benchmarks/bursts.py [--series N] [--days N] [--seed N]

It drives the daemon's own `BurstWatch` with a poll a minute. Each simulated series has the level of a
monitor with that one series, which is the easiest to reach. Exits 1 if independent trials are flagged.
"""

import argparse
import sys
import time
from dataclasses import replace

import numpy as np

from rarewatch.cli.output import print_table
from rarewatch.monitoring.bursts import BurstWatch
from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.windows.increases import Increases
from rarewatch.settings import Monitor
from rarewatch.state.codec import encode

RATE, DAY = 0.001, 1440
MONITOR = Monitor("simulated", "", "events", "", (), (), RATE, (), 60.0, 180.0, 0.0)


def independent(rate=lambda minute: RATE, traffic=lambda minute: 1):
    """Each series has its own pace, from 2 to a million trials a poll."""

    def counts(random, minute, size):
        trials = random.poisson(np.geomspace(2, 1e6, size) * traffic(minute))
        return random.binomial(trials, rate(minute)), trials

    return counts


def in_bursts(trials, sizes, chances=(1.0,), background=0.0):
    """Faults have these sizes with these chances, and spoil 0.1% of the trials. `background` fail singly."""

    def counts(random, minute, size):
        faults = trials * RATE * np.array(chances) / np.dot(sizes, chances)
        failures = random.poisson(faults, (size, len(sizes))) @ np.array(sizes)
        return np.minimum(failures + random.binomial(trials, background, size), trials), np.full(size, trials)

    return counts


def rough_incident(polls):
    """One incident, in which each poll has a rate of its own, from 5% to 50%."""

    def counts(random, minute, size):
        trials = np.full(size, 1600)
        rate = random.uniform(0.05, 0.5, size) if 100 <= minute < 100 + polls else RATE
        return random.binomial(trials, rate), trials

    return counts


def swing(minute, delay=0):
    return 1 + 0.9 * np.sin(2 * np.pi * (minute - delay) / DAY)


NO_BURSTS = {
    "a constant rate": independent(),
    "steps between 1x and 20x, each 2 hours": independent(lambda m: RATE * (20 if m // 120 % 2 else 1)),
    "ramps between 1x and 100x, each 3 hours": independent(
        lambda m: RATE * np.interp(m % 360, [0, 170, 180, 350], [1, 100, 100, 1])
    ),
    "a daily swing of the rate, by 90%": independent(lambda m: RATE * swing(m)),
    "a daily swing of the traffic, by 90%": independent(traffic=swing),
    "both swings, 6 hours apart": independent(lambda m: RATE * swing(m, 360), swing),
    "incidents of 2 polls at 100x, each 2 hours": independent(lambda m: RATE * (100 if m % 120 < 2 else 1)),
    "incidents of 10 polls at 100x, each 2 hours": independent(lambda m: RATE * (100 if m % 120 < 10 else 1)),
    "one incident within one poll, at 100x": independent(lambda m: RATE * (100 if m == 100 else 1)),
}
GEOMETRIC = np.arange(1, 150), (15 / 16) ** np.arange(149) / 16
BURSTS = {
    "bursts of 16, one in 100 polls": (in_bursts(160, [16]), 1),
    "bursts of 16, one in 10 polls": (in_bursts(1600, [16]), 1),
    "bursts of 16, ten a poll": (in_bursts(160_000, [16]), 1),
    "bursts of 4, one in 10 polls": (in_bursts(400, [4]), 1),
    "geometric bursts of mean 16, one in 10 polls": (in_bursts(1600, *GEOMETRIC), 1),
    "bursts of 100, one in 100 polls, among 5 single failures a poll": (
        in_bursts(1000, [100], [1], 0.005),
        1,
    ),
    "1% of faults spoil ten trials; a fault in 10 polls": (in_bursts(109, [1, 10], [0.99, 0.01]), 1),
    "1% of faults spoil ten trials; a fault a poll": (in_bursts(1090, [1, 10], [0.99, 0.01]), 1),
    "1% of faults spoil ten trials; ten faults a poll": (in_bursts(10_900, [1, 10], [0.99, 0.01]), 1),
    "bursts of 16, one in 10 polls, with `burst: 4`": (in_bursts(1600, [16]), 4),
    "bursts of 16, one in 10 polls, with `burst: 16`": (in_bursts(1600, [16]), 16),
    "bursts of 1, 4 and 16, with `burst: 16`": (in_bursts(16_000, [1, 4, 16], [1 / 3] * 3), 16),
    "two incidents within one poll each": (independent(lambda m: RATE * (100 if m in (100, 400) else 1)), 1),
    "one rough incident of 20 polls": (rough_incident(20), 1),
    "one rough incident of 1 hour": (rough_incident(60), 1),
    "one rough incident of 3 hours": (rough_incident(180), 1),
    "one rough incident of 6 hours": (rough_incident(360), 1),
}


def first_flags(counts, series, polls, seed, burst=1):
    """The minute at which each series was first flagged, or infinity, and the size that it then showed."""
    random, rows = np.random.default_rng(seed), np.arange(series)
    watch = BurstWatch(replace(MONITOR, burst=burst), Columns(series, {}))
    minutes, sizes = np.full(series, np.inf), np.zeros(series)
    for minute in range(polls):
        now = 60.0 * (minute + 1)
        watch.observe(Increases(rows, *counts(random, minute, series), np.full(series, now - 60), now), 1)
        shown = watch.undeclared
        new = (shown > 0) & (sizes == 0)
        minutes[new], sizes[new] = minute + 1, shown[new]
        if sizes.all():
            break
    return minutes, sizes


def cost(share_failing, seed, series=100_000, polls=30):
    """Milliseconds of CPU a poll to test and to encode, and bytes a series in memory and as stored."""
    random, rows, table = np.random.default_rng(seed), np.arange(series), Columns(series, {})
    watch, pace, spent = BurstWatch(MONITOR, table), 10 ** random.uniform(2, 9, series), np.zeros(2)
    for poll in range(polls):
        failures = random.poisson(3, series) * (random.random(series) < share_failing)
        increases = Increases(
            rows, failures, random.poisson(pace), np.full(series, 60.0 * poll), 60.0 * poll + 60
        )
        began = time.process_time()
        watch.observe(increases, series)
        assert not watch.undeclared.all()
        tested = time.process_time()
        stored = len(encode(table.arrays))
        spent += tested - began, time.process_time() - tested
    memory = sum(column.nbytes for column in table.arrays.values())
    return *(spent * 1000 / polls), memory / series, stored / series


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--series", type=int, default=200, help="simulated for each row")
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    scale = arguments.series, arguments.days * DAY, arguments.seed

    false = {name: np.isfinite(first_flags(counts, *scale)[0]).sum() for name, counts in NO_BURSTS.items()}
    print_table(["independent trials", "series flagged"], ([name, str(n)] for name, n in false.items()))
    rows = []
    for name, (counts, burst) in BURSTS.items():
        minutes, sizes = first_flags(counts, *scale, burst)
        median = np.percentile(minutes, 50, method="higher")
        shown = [f"{median:,.0f}", f"{np.median(sizes[sizes > 0]):,.0f}"] if median < np.inf else ["-", "-"]
        rows.append([name, f"{np.isfinite(minutes).mean():.1%}", *shown])
    header = ["failures", "flagged", "median minutes", "median size"]
    print()
    print_table(header, rows, right=header[1:])

    header = ["of 100,000 series, failing", "ms to test", "ms to encode", "bytes in memory", "bytes stored"]
    rows = [[f"{share:.0%}", *(f"{x:.1f}" for x in cost(share, arguments.seed))] for share in (0, 0.01, 1)]
    print()
    print_table(header, rows, right=header)
    print("\nTimes are CPU for each poll, and bytes are for each series.")
    print(f"{arguments.series} series for {arguments.days} days in each row of the first two tables.")
    print(f"Seed {arguments.seed}; {time.process_time():.0f} s of CPU.")
    return int(any(false.values()))


if __name__ == "__main__":
    sys.exit(main())
