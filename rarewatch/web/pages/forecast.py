"""What is left of a series' error budget, and what it would take to show compliance."""

import math
from dataclasses import dataclass
from fractions import Fraction

from rarewatch.display import (
    format_count,
    format_counted,
    format_duration,
    format_lower,
    format_needed,
    format_upper,
    format_wait,
)
from rarewatch.monitoring.readings import ANY_NUMBER
from rarewatch.monitoring.windows.rolling import RESOLUTION
from rarewatch.stats.planning import plan
from rarewatch.web.series_status import SeriesWindow


@dataclass(frozen=True)
class Budget:
    """An error budget: the share of the allowed failures (threshold x trials) that a rate uses."""

    used: Fraction

    @property
    def percent_left(self) -> float:
        """The percentage left. It is rounded down, so that a budget with one failure never shows 100%."""
        return max(math.floor((1 - self.used) * 1000) / 10, 0)

    @property
    def text(self) -> str:
        if self.used > 1:
            return f"spent {format_upper(float(min(self.used, Fraction(10**300))))}\N{MULTIPLICATION SIGN}"
        return f"{self.percent_left:g}% left"


def budgets(series: SeriesWindow) -> tuple[Budget, Budget]:
    """Return the budget at the observed rate and at the upper limit. The series must have limits."""
    threshold = Fraction(repr(series.threshold))
    observed = Fraction(series.failures, series.trials)
    return Budget(observed / threshold), Budget(Fraction(repr(series.upper)) / threshold)


def allowed_failures(series: SeriesWindow) -> str:
    """Return the size of the budget, rounded down."""
    allowed = Fraction(repr(series.threshold)) * series.trials
    return format_count(math.floor(allowed)) if 100 <= allowed < 1e9 else format_lower(float(allowed))


def forecast(series: SeriesWindow) -> list[str]:
    """Return sentences that say what an undecided series needs to show compliance."""
    monitor, window = series.snapshot.monitor, series.columns.window
    method = (monitor.confidence, window.method, monitor.one_sided, monitor.burst)
    if series.doubtful >= ANY_NUMBER:
        return ["No number of clean trials can show compliance while the window holds the rejected rows."]
    try:
        # The limits take each doubtful failure as one more trial too.
        needed = plan(series.threshold, series.failures + series.doubtful, *method) - series.doubtful
        fewest = plan(series.threshold, 0, *method)
    except ValueError:
        strict = "an objective this high" if series.unit.of_success else "a threshold this low"
        return [f"No countable number of trials could show {strict}."]
    missing = max(needed - series.trials, 1)
    more = f"{format_needed(missing)} more clean trial{'s' * (missing != 1)} would show compliance"
    if not series.trials:
        sentences = [f"{more}. There is no traffic to tell how long that would take."]
    elif series.watched <= 0:
        sentences = [f"{more}{', if the query covered that many' if monitor.kind == 'snapshot' else ''}."]
    else:
        sentences = _at_present_pace(series, more, needed, fewest)
    if series.trials and series.observed > series.threshold:
        beyond = f"{'under' if series.unit.of_success else 'over'} the {series.unit.goal}"
        sentences.append(
            f"The observed {series.unit.noun} is {beyond}: if it stays there, expect a breach instead."
        )
    return sentences


def _at_present_pace(series: SeriesWindow, more: str, needed: int, fewest: int) -> list[str]:
    window, period = series.columns.window, series.columns.period
    pace = series.trials / series.watched
    wait = max(needed - series.trials, 1) / pace
    holds = _capacity(series, pace)
    if holds < fewest:
        return [
            f"This window is too short ever to show compliance at the present pace. It holds about "
            f"{format_counted(holds, 'trial')}, and even with no failures it takes {format_needed(fewest)}.",
            f"That needs a window of about {_duration(fewest / pace)} or more.",
        ]
    sentences = [f"{more}: about {_duration(wait)} at the present pace."]
    if window.length and holds < needed:
        sentences = [
            f"{more}, but at the present pace the window holds only about {format_count(holds)} in all.",
            f"Some failures{' or rejected rows' * bool(series.doubtful)} must first leave the window.",
        ]
    elif period and wait > (left := period[1] - series.snapshot.counted_to):
        sentences.append(f"This {window.name} ends before that, in {format_duration(left)}.")
    return sentences


def _capacity(series: SeriesWindow, pace: float) -> float:
    """Return the number of trials that a full window holds at this pace."""
    length, period = series.columns.window.length, series.columns.period
    if length is None:
        return pace * (period[1] - period[0]) if period else math.inf
    # A full rolling window can be short of its length by the share RESOLUTION, or by one poll.
    full = series.watched >= length - max(length * RESOLUTION, series.snapshot.monitor.every)
    return series.trials if full else pace * length


def _duration(seconds: float) -> str:
    return format_wait(math.ceil(min(seconds, 1e300)))
