"""The most failures that a rejected row may have held."""

import pytest

from rarewatch.monitoring.readings import ANY_NUMBER
from rarewatch.sources.rows.to_readings import to_readings
from tests.sources.monitors import monitor

NAN = float("nan")


@pytest.mark.parametrize("kind", ["events", "snapshot"])
@pytest.mark.parametrize(
    ("other", "row", "most"),
    [
        ("trials", (0.5, 100, 0.1), 100),
        ("trials", ("500.5", 100, 0.1), 501),
        ("trials", (None, 100, 0.1), 100),
        ("trials", (NAN, 100, 0.1), 100),
        ("trials", (-1, 100, 0.1), 100),
        ("trials", (1e31, 100, 0.1), 100),
        ("trials", (7, 3, 0.1), 7),
        ("trials", (2**32 - 1, 100, 0.1), 100),
        ("trials", (NAN, 0, 0.1), 0),
        ("trials", (-1, 0, 0.1), 0),
        ("trials", (7, None, 0.1), 7),
        ("trials", (0, -1, 0.1), 0),
        ("trials", (7, 100, 2), 7),
        ("trials", (0.5, 99.5, 0.1), ANY_NUMBER),
        ("trials", (NAN, None, 0.1), ANY_NUMBER),
        ("trials", (1e31, 0, 0.1), ANY_NUMBER),
        ("successes", (7, None, 0.1), 7),
        ("successes", (None, 100, 0.1), ANY_NUMBER),
    ],
)
def test_a_rejection_has_the_worst_case_of_its_row(kind, other, row, most):
    readings = to_readings(monitor(kind=kind, labels=()), ["failures", other, "threshold"], [row])
    assert [each.most_failures for each in readings.rejected] == [most]
