"""Binomial tails and limits from mpmath. Nothing here shares code or method with the package."""

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 70


def tail_of(confidence, one_sided=False):
    return (1 - mp.mpf(repr(confidence))) / (1 if one_sided else 2)


def term(k, n, p):
    """P(K = k)."""
    ways = mp.loggamma(n + 1) - mp.loggamma(k + 1) - mp.loggamma(n - k + 1)
    return mp.exp(ways + k * mp.log(p) + (n - k) * mp.log1p(-p))


def at_least(k, n, p):
    """P(K >= k), for p no more than about k/n. Short tails are summed, long ones integrated."""
    if min(k, n - k) < 10**7:
        steps = np.arange(min(n - k, int(15 * min(k, n - k) ** 0.5) + 100), dtype=np.longdouble)
        first = np.longdouble(mp.nstr((n - k) * p / (1 - p) / (k + 1), 25))
        ratios = first * (1 - steps / float(n - k or 1)) / (1 + steps / float(k + 1))
        return term(k, n, p) * (1 + float(np.cumprod(ratios).sum()))
    # The beta density from p downwards, in units of sigma, by Gauss-Legendre.
    sigma = mp.sqrt(p * (1 - p) / n)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    depths = [sigma * 6 * (1 + float(node)) for node in nodes]
    heights = [mp.exp((k - 1) * mp.log1p(-d / p) + (n - k) * mp.log1p(d / (1 - p))) for d in depths]
    return k * term(k, n, p) / p * 6 * sigma * mp.fdot(heights, map(float, weights))


def lower_limit(k, n, tail, near):
    """The Clopper-Pearson lower limit, by Newton's method on ln P against ln p, starting from `near`."""
    if k == 0:
        return mp.zero
    p = mp.mpf(near)
    ratio, sigma = mp.mpf(k) / n, mp.sqrt(mp.mpf(k) * (n - k + 1) / n) / n
    if not 0 < p < ratio or ratio - p > 40 * sigma:
        p = max(ratio - sigma, ratio / 2)
    for _ in range(100):
        chance = at_least(k, n, p)
        miss = mp.log(chance / tail)
        p *= mp.exp(-miss * chance / (k * term(k, n, p)))
        if abs(miss) < 1e-6:
            return p
    raise AssertionError(f"no reference limit for {k} in {n}")


def clopper_pearson(k, n, tail, near):
    return lower_limit(k, n, tail, near[0]), 1 - lower_limit(n - k, n, tail, 1 - mp.mpf(near[1]))


def theorem_1(k, n, theta):
    """As the paper prints it, clamped."""
    ratio = mp.mpf(k) / n
    root = mp.sqrt(1 + 4 * theta * k * (1 - ratio))
    lower, upper = (ratio + mp.mpf(3) / 4 * (1 - 2 * ratio + s * root) / (1 + theta * n) for s in (-1, 1))
    return max(lower, 0), min(upper, 1)


def explicit(k, n, tail):
    return theorem_1(k, n, 9 / (8 * mp.log(1 / tail)))


def chernoff_bound(k, n, p):
    """exp(-n KL(k/n, p)): it bounds the tail beyond k when the mean rate is p."""
    k, n, p = mp.mpf(k), mp.mpf(n), mp.mpf(p)
    failing = k * mp.log(k / (n * p)) if k else 0
    succeeding = (n - k) * mp.log((n - k) / (n * (1 - p))) if k < n else 0
    return mp.exp(-failing - succeeding)
