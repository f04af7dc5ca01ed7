"""Counts and confidences to try.

reference/limits.csv is the project's reference table of Theorem 1 and Clopper-Pearson limits, which
test_exact.py also holds to mpmath. Each row of reference/published.csv names where it was published.
"""

import csv
from pathlib import Path

from hypothesis import strategies as st

CONFIDENCES = [1e-300, 1e-9, 0.3, 0.5, 0.9, 0.95, 0.999, 0.999999, 0.999999999999, 0.9999999999999999]
confidences = st.sampled_from(CONFIDENCES) | st.floats(0.001, 0.9999)

INWARD = 5e-7
"""Of the width: two roundings, in the narrowest interval that is not stepped outward (1e-9 of its limits)."""


def reference(name):
    return list(csv.DictReader((Path(__file__).parent / "reference" / name).read_text().splitlines()))


@st.composite
def counts(draw, digits):
    """Failures and trials of every size up to 10^digits, with few failures as likely as few successes."""
    trials = draw(st.integers(1, 10 ** draw(st.integers(0, digits))))
    some = draw(st.integers(0, min(trials, 10 ** draw(st.integers(0, digits)))))
    return draw(st.sampled_from([some, trials - some])), trials
