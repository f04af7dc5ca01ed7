"""Error probability against the number of trials or the true rate."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rarewatch.display import format_confidence, format_count, format_rate, format_threshold
from rarewatch.plots.canvas import pyplot, save
from rarewatch.stats.coverage import Sweep
from rarewatch.stats.methods import method_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = {
    "explicit": "#0072b2",
    "exact": "#009e73",
    "anytime": "#56b4e9",
    "empirical": "#e69f00",
    "wilson": "#cc79a7",
    "normal": "#d55e00",
}
"""Cool for the guaranteed methods and warm for the others, from Okabe and Ito's colour-blind-safe set."""


def draw_errors(axes: "Axes", sweep: Sweep) -> None:
    rates, trials = np.array(sweep.points, dtype=np.float64).T
    over_rates = len(set(rates)) > 1
    places = rates if over_rates else trials
    order = np.argsort(places)
    # Draw tiny errors at a floor. Limits that cannot miss have an error of 0, which a log scale omits.
    least = sweep.allowed / 1000
    for method, errors in sweep.errors.items():
        axes.plot(
            places[order],
            np.maximum(errors[order], least),
            color=COLOURS[method],
            linewidth=1,
            marker="o" if len(places) <= 30 else "",
            markersize=3,
            label=method_label(method),
        )
    axes.axhline(sweep.allowed, color="black", linestyle="--", linewidth=1, label="allowed")
    fixed = f"{format_count(trials[0])} trials" if over_rates else f"true rate {format_threshold(rates[0])}"
    axes.set(
        xscale="log",
        yscale="log",
        ylim=(least / 1.3, 1.3),
        xlabel="true rate" if over_rates else "trials",
        ylabel="error probability",
        title=f"{fixed}, {format_confidence(sweep.confidence)} confidence{', one-sided' * sweep.one_sided}",
    )
    if any((errors <= least).any() for errors in sweep.errors.values()):
        note = f"cut off at {format_rate(least)}"
        axes.text(0.99, 0.05, note, transform=axes.transAxes, ha="right", color="grey", fontsize="small")


def draw_coverage(sweep: Sweep, path: Path) -> None:
    figure, axes = pyplot().subplots(figsize=(9, 4.5))
    draw_errors(axes, sweep)
    figure.suptitle("How often do the limits miss the true rate?")
    figure.legend(loc="outside right center")
    save(figure, path)
