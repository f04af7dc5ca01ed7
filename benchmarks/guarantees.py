"""The figures in docs/guarantees.md, from exact sums and seeded simulations. It takes a few minutes.

    python benchmarks/guarantees.py [--images docs/images]

false_breaches.py adds those on false alerts. The tests run the same simulations with fewer runs.
"""

import argparse
from pathlib import Path

import numpy as np

from rarewatch import interval, plan
from rarewatch.cli.output import print_table
from rarewatch.plots.canvas import pyplot, save
from rarewatch.plots.coverage import COLOURS, draw_coverage
from rarewatch.stats.coverage import PAPER_CASES, paper_sweep, spread_trials, sweep_errors
from rarewatch.stats.methods import GUARANTEED

RATE = 1e-3
LOOKS, TRIALS_A_LOOK = 10_000, 1000

COURSES = {
    "constant": lambda look, failures: RATE,
    "drifting": lambda look, failures: RATE * 10 ** np.sin(look / 300),
    "reacting": lambda look, failures: np.where(failures > 0, 3 * RATE, RATE / 3),
}
"""The rate until the next look, given the failures since the look before."""


def ever_wrong(method, course, runs):
    """After each look at a growing count, the share of runs whose 95% limits have missed the mean rate."""
    random = np.random.default_rng(1)
    failures, latest, rate_total = np.zeros(runs, np.int64), np.zeros(runs), np.zeros(runs)
    wrong, shares = np.zeros(runs, bool), np.empty(LOOKS)
    for look in range(1, LOOKS + 1):
        rate = COURSES[course](look, latest)
        latest = random.binomial(TRIALS_A_LOOK, rate, runs)
        failures += latest
        rate_total += rate
        lower, upper = interval(failures, look * TRIALS_A_LOOK, method=method)
        wrong |= (lower > rate_total / look) | (upper < rate_total / look)
        shares[look - 1] = wrong.mean()
    return shares


def passed_by_stopping(method, runs, looks=LOOKS):
    """The shares of runs that end with an upper limit under the rate: if all go on to the last look, and if
    each stops sending trials as soon as that is so.
    """
    random = np.random.default_rng(5)
    failures, stopped = np.zeros(runs, np.int64), np.zeros(runs, bool)
    for look in range(1, looks + 1):
        failures += random.binomial(TRIALS_A_LOOK, RATE, runs)
        too_low = interval(failures, look * TRIALS_A_LOOK, method=method).upper < RATE
        stopped |= too_low
    return too_low.mean(), stopped.mean()


def relative_width(method, failures, trials=10**15):
    """Against Clopper-Pearson, at 95%."""
    ours, exact = interval(failures, trials, method=method), interval(failures, trials, method="exact")
    return (ours.upper - ours.lower) / (exact.upper - exact.lower)


def wrong_with_bursts(sizes, burst, runs):
    """The share of wrong explicit 95% limits, from 20,000 groups of each size that each fail whole or not."""
    random = np.random.default_rng(2)
    failures = sum(size * random.binomial(20_000, RATE, runs) for size in sizes)
    lower, upper = interval(failures, 20_000 * sum(sizes), burst=burst)
    return np.mean((lower > RATE) | (upper < RATE))


def wrong_with_rare_bursts(runs):
    """Of 100 faults on average, one in 100 spoils ten trials. Returns the share of wrong explicit 95% limits,
    and the variance of the failures over that of independent trials.
    """
    random, trials = np.random.default_rng(6), 10**9
    failures = random.poisson(99, runs) + 10 * random.poisson(1, runs)
    lower, upper = interval(failures, trials)
    return np.mean((lower > 109 / trials) | (upper < 109 / trials)), failures.var() / failures.mean()


def show(title, header, rows):
    print(f"\n{title}\n")
    print_table(header, rows, right=header[1:])


def show_paper():
    methods = ("explicit", "exact", "empirical", "wilson", "normal")
    rows = []
    for number, (rate, confidence) in PAPER_CASES.items():
        sweep = paper_sweep(rate, confidence, methods)
        worst = [f"{errors.max() / sweep.allowed:.2f}" for errors in sweep.errors.values()]
        usual = np.array([rate * (1 - rate) * trials > 5 for _, trials in sweep.points])
        thumb = sweep.errors["normal"][usual].max() / sweep.allowed
        rows.append([str(number), f"{rate:g}", f"{confidence:g}", *worst, f"{thumb:.2f}"])
    header = ["figure", "rate", "confidence", *methods, "normal, Np(1-p) > 5"]
    show("Worst error probability over delta; only explicit and exact are guaranteed", header, rows)


def show_widths():
    counts = [0, 1, 10, 100, 10**4, 10**8]
    every = np.unique(np.r_[0, np.geomspace(1, 1e8, 100_000).round()])
    rows = []
    for method in ("explicit", "anytime"):
        widths = [*relative_width(method, counts), relative_width(method, every).max()]
        rows.append([method, *(f"{width:.2f}" for width in widths)])
    show("Width over Clopper-Pearson's, by failures", ["method", *map(str, counts), "worst"], rows)
    rows = [[m, *(f"{plan(1e-12, 0, 0.95, m, side):.4g}" for side in (False, True))] for m in GUARANTEED]
    show("Clean trials that show 1e-12 at 95%", ["method", "two-sided", "one-sided"], rows)


def show_looks():
    shares = {(m, course): ever_wrong(m, course, 2000) for m in GUARANTEED for course in COURSES}
    rows = [[m, *(f"{shares[m, course][-1]:.2%}" for course in COURSES)] for m in GUARANTEED]
    show(f"Simulated runs ever wrong in {LOOKS:,} looks, of 2,000", ["method", *COURSES], rows)
    return {method: shares[method, "constant"] for method in GUARANTEED}


def show_stopping():
    rows = [[m, *(f"{share:.2%}" for share in passed_by_stopping(m, 2000))] for m in ("explicit", "anytime")]
    header = ["method", "fixed trials", "stops when it passes"]
    show("Simulated runs that end with too low an upper limit, of 2,000; 2.5% are allowed", header, rows)


def show_bursts():
    rows = [
        [name, *(f"{wrong_with_bursts(sizes, burst, 100_000):.2%}" for burst in (1, 16))]
        for name, sizes in (("16", [16]), ("1, 4 and 16", [1, 4, 16]))
    ]
    show("Simulated runs wrong under bursts, of 100,000", ["groups of", "burst 1", "burst 16"], rows)
    wrong, ratio = wrong_with_rare_bursts(100_000)
    print(f"\nIf 1% of faults spoil ten trials: {wrong:.2%} wrong, and {ratio:.2f} times the variance")


def draw(folder, looks):
    trials = spread_trials(100_000, 100_000_000, 500)
    methods = ("normal", "wilson", "exact", "explicit")
    draw_coverage(sweep_errors([1e-6], trials, 0.95, methods), folder / "error-probability.png")

    figure, axes = pyplot().subplots(figsize=(9, 4))
    for method in ("exact", "explicit", "anytime"):
        axes.plot(np.arange(1, LOOKS + 1), 100 * looks[method], color=COLOURS[method], label=method)
    axes.axhline(5, color="black", linestyle="--", linewidth=1, label="allowed")
    axes.set(xscale="log", xlabel="looks at a growing count", ylabel="runs wrong so far, %", ylim=(0, None))
    axes.set_title("2,000 simulated runs, constant rate, 95% confidence")
    figure.suptitle("What does looking again and again do to the promise?")
    figure.legend(loc="outside right center")
    save(figure, folder / "many-looks.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--images", type=Path, metavar="FOLDER", help="also draw the page's plots there")
    images = parser.parse_args().images
    show_paper()
    show_widths()
    looks = show_looks()
    show_stopping()
    show_bursts()
    if images:
        draw(images, looks)


if __name__ == "__main__":
    main()
