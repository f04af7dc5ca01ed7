import pytest
from hypothesis import given
from hypothesis import strategies as st

from rarewatch.display import format_count, format_duration, format_lower, format_rate, format_upper

rates = st.floats(1e-30, 1)


@given(rates, rates)
def test_printed_limits_are_never_tighter_and_never_contradict_the_verdict(limit, threshold):
    for against in (threshold, limit * (1 - 1e-9), limit * (1 + 1e-9), limit):
        lower, upper = float(format_lower(limit, against)), float(format_upper(limit, against))
        assert lower <= limit <= upper
        assert (lower > against, upper <= against) == (limit > against, limit <= against)


@pytest.mark.parametrize(
    ("format_", "value", "text"),
    [
        (format_rate, 7.123e-12, "7.12e-12"),
        (format_rate, 0.001, "0.001"),
        (format_count, 12345, "12,345"),
        (format_count, 10**24, "1e24"),
        (format_duration, 5400, "1h30m"),
        (format_duration, 86401, "1d"),
        (format_duration, 0.25, "250ms"),
    ],
)
def test_numbers_read_as_people_write_them(format_, value, text):
    assert format_(value) == text
