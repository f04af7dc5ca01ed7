"""The 27 figures of Chen, Zhou and Aravena (2006), as three sheets."""

from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rarewatch.display import format_confidence
from rarewatch.plots.canvas import pyplot, save
from rarewatch.plots.coverage import COLOURS, draw_errors
from rarewatch.stats.coverage import PAPER_CASES, paper_sweep
from rarewatch.stats.limits import interval
from rarewatch.stats.methods import method_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _limits_sheet(method: str, sizes: tuple[int, ...], first_figure: int) -> "Figure":
    rows = len(sizes) // 2
    figure, grid = pyplot().subplots(rows, 4, figsize=(14, 3.2 * rows + 0.6))
    cases = zip(grid.flat, product(sizes, (0.95, 0.99)), strict=True)
    for number, (axes, (trials, confidence)) in enumerate(cases, first_figure):
        failures = np.arange(trials + 1)
        for name, label, line in ((method, method_label(method), "-"), ("exact", "Clopper-Pearson", "--")):
            lower, upper = interval(failures, trials, confidence, name)
            # Subtract k/N. Otherwise the four curves of a large N would merge into one diagonal.
            axes.plot(failures, upper - failures / trials, line, color=COLOURS[name], label=label)
            axes.plot(failures, lower - failures / trials, line, color=COLOURS[name])
        axes.set(
            xlabel="failures, k",
            ylabel="limit \N{MINUS SIGN} k/N",
            title=f"{number}: N = {trials:,}, {format_confidence(confidence)} confidence",
        )
    figure.suptitle(f"How far from k/N are the {method} and the Clopper-Pearson limits?")
    figure.legend(*grid.flat[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure  # type: ignore[no-any-return]


def _errors_sheet() -> "Figure":
    figure, grid = pyplot().subplots(2, 4, figsize=(16, 7.5))
    for axes, (number, (rate, confidence)) in zip(grid.flat, PAPER_CASES.items(), strict=False):
        draw_errors(axes, paper_sweep(rate, confidence, ("normal", "empirical", "explicit")))
        axes.set_title(f"{number}: {axes.get_title()}")
    grid.flat[-1].axis("off")
    grid.flat[-1].legend(*grid.flat[0].get_legend_handles_labels(), loc="center")
    figure.suptitle("How often do the limits miss the true rate?")
    return figure  # type: ignore[no-any-return]


def draw_paper(folder: Path) -> list[Path]:
    """Draw the three sheets into `folder`, and return their paths."""
    paths = [folder / f"figures-{numbers}.png" for numbers in ("01-12", "13-20", "21-27")]
    save(_limits_sheet("explicit", (10, 50, 100, 500, 1000, 5000), 1), paths[0])
    save(_limits_sheet("empirical", (50, 100, 500, 1000), 13), paths[1])
    save(_errors_sheet(), paths[2])
    return paths
