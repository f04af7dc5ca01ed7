"""`rarewatch coverage`: how often each method's limits are wrong."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rarewatch.cli.limit_options import (
    METHOD_HELP,
    ConfidenceOption,
    OneSidedOption,
    describe_confidence,
    explained,
    parse_count,
    parse_values,
)
from rarewatch.cli.output import Format, FormatOption, print_json, print_table
from rarewatch.config.schema.parsers import parse_confidence, parse_rate
from rarewatch.display import format_count, format_rate, format_threshold, format_upper
from rarewatch.errors import RarewatchError
from rarewatch.stats.methods import GUARANTEED, METHODS, TUNED_THETAS

if TYPE_CHECKING:
    from rarewatch.stats.coverage import Sweep

_DEFAULT_RATE = 0.01
_TABLE_POINTS, _PLOT_POINTS = 16, 400


def _grid(true_rate: str | None, trials: str | None, points: int) -> tuple[list[float], list[int]]:
    """The rates and the numbers of trials. Whichever is not given spans 0.1 to 100 expected failures."""
    from rarewatch.stats.coverage import spread_rates, spread_trials

    with explained("--trials"):
        sizes, sizes_range = ([], True) if trials is None else parse_values(trials, parse_count)
        if 0 in sizes:
            raise ValueError("the least is 1")
    with explained("--true-rate"):
        if true_rate is not None:
            rates, rates_range = parse_values(true_rate, parse_rate)
        elif len(sizes) == 1:
            rates, rates_range = [0.1 / sizes[0], min(100 / sizes[0], 0.5)], True
        else:
            rates, rates_range = [_DEFAULT_RATE], False
        if min(rates) < 1e-290:
            raise ValueError("the least is 1e-290")
    if len(rates) > 1 and len(sizes) != 1:
        raise RarewatchError("vary only one of --true-rate and --trials: give the other a single value")
    sizes = sizes or [max(round(0.1 / rates[0]), 1), round(100 / rates[0])]
    return (
        spread_rates(rates[0], rates[1], points) if rates_range else rates,
        spread_trials(sizes[0], sizes[1], points) if sizes_range else sizes,
    )


def _every_method(confidence: float, one_sided: bool) -> list[str]:
    from rarewatch.stats.arguments import checked_tail

    tuned = checked_tail(confidence, "explicit", one_sided, 1) in TUNED_THETAS
    return [method for method in METHODS if tuned or method != "empirical"]


def _document(sweep: "Sweep") -> dict[str, object]:
    return {
        "confidence": sweep.confidence,
        "one_sided": sweep.one_sided,
        "allowed": sweep.allowed,
        "methods": [
            {"method": method, "guaranteed": method in GUARANTEED, "worst": errors.max()}
            for method, errors in sweep.errors.items()
        ],
        "rows": [
            {
                "true_rate": rate,
                "trials": trials,
                "error_probability": {method: errors[row] for method, errors in sweep.errors.items()},
            }
            for row, (rate, trials) in enumerate(sweep.points)
        ],
    }


def _print_sweep(sweep: "Sweep", every_row: bool) -> None:
    def cell(error: float) -> str:
        # The sum leaves out up to 1e-20, so a smaller figure would mean nothing.
        if error < 1e-18:
            return "<1e-18 "
        if sweep.exceeds(error):
            return f"{format_upper(error)}!"
        return f"{format_upper(min(error, sweep.allowed), sweep.allowed)} "

    which = "the worse limit misses" if sweep.one_sided else "the limits miss"
    level = describe_confidence(sweep.confidence, sweep.one_sided)
    print(f"The chance that {which} the true rate, at {level}:\n")
    header = ["true rate", "trials", *(m + (" " if m in GUARANTEED else "*") for m in sweep.errors)]
    rows = [
        [format_rate(rate, 6), format_count(trials), *(cell(errors[row]) for errors in sweep.errors.values())]
        for row, (rate, trials) in enumerate(sweep.points if every_row else [])
    ]
    if len(rows) != 1:
        rows.append(["worst", f"of {len(sweep.points)}", *(cell(e.max()) for e in sweep.errors.values())])
    print_table(header, rows, right=header)
    print(f"\n! over the {format_threshold(sweep.allowed)} that is allowed")
    if not set(sweep.errors) <= set(GUARANTEED):
        print("* not guaranteed")


def _redraw_paper(folder: Path, output: Format) -> None:
    from rarewatch.plots.paper import draw_paper

    paths = [str(path) for path in draw_paper(folder)]
    if output is Format.JSON:
        print_json({"files": paths})
    else:
        print(*(f"Wrote {path}" for path in paths), sep="\n")


def coverage(
    true_rate: Annotated[
        str | None,
        typer.Option(metavar="RATES", help="The true failure rate: 1%, or 1e-6,1e-3, or 1e-6..1e-3."),
    ] = None,
    trials: Annotated[
        str | None, typer.Option(metavar="COUNTS", help="The trials: 1000, or 10,100, or 10..1e6.")
    ] = None,
    points: Annotated[
        int | None,
        typer.Option(
            min=2,
            max=10_000,
            metavar="N",
            help=f"Values in a range, log-spaced.  [default: {_TABLE_POINTS}; {_PLOT_POINTS} with --plot]",
        ),
    ] = None,
    method: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help=f"{METHOD_HELP} May be repeated.  [default: all]")
    ] = None,
    confidence: ConfidenceOption = "0.95",
    one_sided: OneSidedOption = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw it into a .png, .svg or .pdf file.")
    ] = None,
    paper: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Instead, redraw the paper's 27 figures there.")
    ] = None,
    output: FormatOption = Format.TABLE,
) -> None:
    """The exact chance that each method's limits are wrong.

    It sums the binomial distribution, over a range of trials or of true rates. Whichever of the two is
    not given spans 0.1 to 100 expected failures. With neither, the true rate is 1%.
    """
    from rarewatch.stats.coverage import sweep_errors

    with explained("--confidence"):
        level = parse_confidence(confidence)
    if paper is not None:
        if any((true_rate, trials, points, method, one_sided, plot, level != 0.95)):
            raise RarewatchError("--paper uses the paper's own settings: leave the other options out")
        _redraw_paper(paper, output)
        return

    rates, sizes = _grid(true_rate, trials, points or (_PLOT_POINTS if plot else _TABLE_POINTS))
    with explained():
        sweep = sweep_errors(rates, sizes, level, method or _every_method(level, one_sided), one_sided)
    if plot is not None:
        from rarewatch.plots.coverage import draw_coverage

        draw_coverage(sweep, plot)
    if output is Format.JSON:
        print_json(_document(sweep))
        return
    _print_sweep(sweep, every_row=plot is None)
    if plot is not None:
        print(f"\nWrote {plot}")
