"""Clopper-Pearson limits, solved inside the explicit ones (Remark 1 of the paper)."""

import numpy as np

from rarewatch.stats.arguments import Floats
from rarewatch.stats.beta import quantile_odds
from rarewatch.stats.formulas import explicit


def _lower_odds(events: Floats, others: Floats, tail: float, least: Floats) -> Floats:
    """Return the odds of an event at which the chance of seeing `events` or more is `tail`."""
    odds = np.zeros_like(events)
    seen = events > 0
    odds[seen] = quantile_odds(events[seen], others[seen] + 1, tail, least[seen])
    return odds


def exact(k: Floats, n: Floats, tail: float) -> tuple[Floats, Floats]:
    """Return Clopper-Pearson limits, which assume independent trials with one rate.

    A limit that the solver cannot confirm is replaced by the explicit one.
    """
    successes = n - k
    lowest, highest = explicit(k, n, tail)
    # The upper limit is the lower limit of the successes. As odds, neither loses digits to 1 - x.
    fewest, most = explicit(successes, n, tail)
    with np.errstate(all="ignore"):
        failing = _lower_odds(k, successes, tail, lowest / most)
        succeeding = _lower_odds(successes, k, tail, fewest / highest)
        lower = np.where(failing > 1, 1 - 1 / (1 + failing), failing / (1 + failing))
        upper = np.where(succeeding < 1, 1 - succeeding / (1 + succeeding), 1 / (1 + succeeding))
    return np.fmax(lower, lowest), np.fmin(upper, highest)
