"""The lower tail of the beta distribution and its inverse, at the sizes of rare events.

SciPy's inverse is silently wrong at isolated counts (1,000 failures in 1e12 trials), so it is never called.
A point x of Beta(a, b) is held as its offset u = logit(x) - ln(a/b). That keeps its digits however large
the counts are, and the density of u is log-concave, so the logarithm of its tail is easy to solve for.
"""

import math

import numpy as np
from scipy import special

from rarewatch.stats.arguments import Floats

_LARGE = 1e4
"""When both shapes are over this, the series is more accurate than SciPy's forward function."""

_HUGE = 1e8
"""When both shapes are over this, the series errs by less than a double's rounding and needs no check."""

_LOPSIDED = 1e3
"""When one shape is this many times the other, use the gamma limit: betainc loses digits in 1 - x."""

_SOLVER_TOLERANCE = 1e-5
"""The solver stops when the logarithm of the tail is this near its target. A last step cubes the gap."""

_TAIL_TOLERANCE = 1e-7
"""The share by which the tail at the series' answer may be too large, to allow for SciPy's own error."""

_MOST_STEPS = 60


def _gamma_point(small: Floats, large: Floats, odds: Floats) -> Floats:
    """Return the point where Gamma(small) has the same tails as Beta(small, large) has at these odds.

    The error is of order (small/large)^4.
    """
    size = large + (small - 1) / 2
    point = size * np.log1p(odds)
    corrected: Floats = point * (1 - (small - 1) / size * (small + 1 + point) / size / 24)
    return corrected


def lower_tail(a: Floats, b: Floats, odds: Floats) -> Floats:
    """P(Beta(a, b) <= x), where odds = x / (1 - x)."""
    tail = np.empty_like(odds)
    rare, common = b > _LOPSIDED * np.maximum(a, 1), a > _LOPSIDED * np.maximum(b, 1)
    rest = ~(rare | common)
    tail[rare] = special.gammainc(a[rare], _gamma_point(a[rare], b[rare], odds[rare]))
    tail[common] = special.gammaincc(b[common], _gamma_point(b[common], a[common], 1 / odds[common]))
    tail[rest] = special.betainc(a[rest], b[rest], odds[rest] / (1 + odds[rest]))
    return tail


def _cumulants(shape: Floats) -> tuple[Floats, ...]:
    """Return the first five cumulants of ln(Gamma(shape) / shape), by asymptotic polygamma series."""
    r = 1 / shape
    square = r * r
    return (
        -r * (1 / 2 + r / 12),
        r * (1 + r * (1 / 2 + r / 6)),
        -square * (1 + r),
        square * r * (2 + 3 * r),
        -6 * square * square,
    )


def _series_offset(a: Floats, b: Floats, tail: float) -> Floats:
    """Return the quantile's offset by the Cornish-Fisher expansion.

    For shapes over _LARGE, the result is lowered by more than the omitted terms, so that it errs outward.
    """
    z = float(special.ndtri(tail))
    # Past 1e60 the cumulants would underflow, and the offset is far below a double's resolution anyway.
    of_a, of_b = _cumulants(np.minimum(a, 1e60)), _cumulants(np.minimum(b, 1e60))
    variance = of_a[1] + of_b[1]
    sigma = np.sqrt(variance)
    g1 = (of_a[2] - of_b[2]) / (variance * sigma)
    g2 = (of_a[3] + of_b[3]) / (variance * variance)
    g3 = (of_a[4] - of_b[4]) / (variance * variance * sigma)
    z2, z4 = z**2, z**4
    score = (
        z
        + g1 * ((z2 - 1) / 6)
        + g2 * (z * (z2 - 3) / 24)
        - g1 * g1 * (z * (2 * z2 - 5) / 36)
        + g3 * ((z4 - 6 * z2 + 3) / 120)
        - g1 * g2 * ((z4 - 5 * z2 + 2) / 24)
        + g1 * g1 * g1 * ((12 * z4 - 53 * z2 + 17) / 324)
    )
    left_out = (2 + abs(z)) ** 5 / 2000 / np.minimum(a, b).clip(_LARGE, 1e60) ** 2
    offset: Floats = of_a[0] - of_b[0] + sigma * (score - left_out)
    return offset


def _stirling_error(x: Floats) -> Floats:
    """Return ln Gamma(x) minus Stirling's formula."""
    r = 1 / x
    error = r * (1 / 12 - r * r * (1 / 360 - r * r / 1260))
    small = x < 12  # From there on, the series is within 2e-11.
    s = x[small]
    error[small] = special.gammaln(s) - (s - 0.5) * np.log(s) + s - math.log(2 * math.pi) / 2
    return error


def _solved_offset(a: Floats, b: Floats, tail: float, start: Floats, floor: Floats) -> Floats:
    """Solve for the offset by Halley's method on ln(tail), from `start` and never under `floor`.

    An offset that does not converge is returned as -inf.
    """
    small, total = np.minimum(a, b), a + b
    share, side = small / total, np.where(a <= b, 1.0, -1.0)
    log_peak = np.log(small * (1 - share) / (2 * math.pi)) / 2
    log_peak += _stirling_error(total) - _stirling_error(a) - _stirling_error(b)
    # The tail is under x^a / (a B(a, b)), a bound that is tight just where the explicit lower limit is 0.
    floor = np.fmax(floor, (np.log(tail * a) - log_peak - total * np.log1p(a / b)) / a)

    solved = np.full(len(a), -np.inf)
    rows = np.arange(len(a))
    u = np.fmax(np.fmin(start, 0), floor)
    for _ in range(_MOST_STEPS):
        log_tail = np.log(lower_tail(a[rows], b[rows], a[rows] / b[rows] * np.exp(u)))
        v = side[rows] * u
        growth = np.expm1(v)
        shift = share[rows] * growth
        slope = np.exp(log_peak[rows] + small[rows] * v - total[rows] * np.log1p(shift) - log_tail)
        density_slope = side[rows] * small[rows] * (shift - growth) / (1 + shift)
        miss = log_tail - math.log(tail)
        bend = (miss * (density_slope / slope - 1) / 2).clip(-0.5, 0.5)
        u = np.maximum(u - miss / (slope * (1 - bend)), floor[rows])
        confirmed = np.abs(miss) < _SOLVER_TOLERANCE
        solved[rows[confirmed]] = u[confirmed]
        going = ~confirmed & np.isfinite(u)
        rows, u = rows[going], u[going]
        if not len(rows):
            break
    return solved


def quantile_odds(a: Floats, b: Floats, tail: float, least: Floats) -> Floats:
    """Return the odds x / (1 - x) at which P(Beta(a, b) <= x) = tail <= 1/2.

    `least` is a known lower bound on those odds. Where the forward function confirms no answer, the result is
    0, which can only widen the interval.
    """
    odds = np.empty_like(a)
    power = b == 1  # The tail is x^a. This is the upper limit after no failures, the commonest case.
    odds[power] = 1 / np.expm1(-math.log(tail) / a[power])
    a, b, least = a[~power], b[~power], least[~power]
    offset = _series_offset(a, b, tail)
    small = np.minimum(a, b) < _LARGE
    if small.any():
        floor = np.log(least[small] / (a / b)[small])
        offset[small] = _solved_offset(a[small], b[small], tail, offset[small], floor)
    # Reject the series' answer only if its tail is too large. A tail that is too small either widens the
    # interval or is an error of gammainc, which cuts its sum short beyond 4.5 standard deviations for
    # shapes from about 1e5.
    rows = np.flatnonzero(~small & (np.minimum(a, b) < _HUGE))
    found = lower_tail(a[rows], b[rows], a[rows] / b[rows] * np.exp(offset[rows]))
    offset[rows[~(found <= tail * (1 + _TAIL_TOLERANCE))]] = -np.inf
    odds[~power] = a / b * np.exp(offset)
    return odds
