from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rarewatch.config.schema.parsers import (
    parse_address,
    parse_confidence,
    parse_duration,
    parse_objective,
    parse_positive,
    parse_rate,
)
from rarewatch.settings import Address

GOOD = {
    parse_duration: {
        **{"0": 0, "0s": 0, "90s": 90, "1h30m": 5400, " 30d ": 2_592_000, "2w": 1_209_600},
        **{"1y": 31_536_000, "250ms": 0.25, "1m1ms": 60.001},
    },
    parse_rate: {
        **{"1e-12": 1e-12, "1.0E-9": 1e-9, ".5": 0.5, "0.1%": 0.001, "0.01 %": 0.0001, "0.07%": 0.0007},
        **{"0.01\u202f%": 0.0001, "5 ppm": 5e-6, "5PPM": 5e-6, "3 ppb": 3e-9, "1e\u221212": 1e-12},
    },
    parse_objective: {"99.9%": 0.001, "0.9999": 0.0001, "99.9999999999999999999999999999999%": 1e-33},
    parse_confidence: {"0.95": 0.95, "95%": 0.95, "99.9 %": 0.999},
    parse_positive: {"16": 16, "010": 10, "250_000": 250_000, "1e6": 1_000_000},
    parse_address: {
        "localhost:9817": Address("localhost", 9817),
        ":9817": Address("0.0.0.0", 9817),
        "[::1]:9817": Address("::1", 9817),
        "127.0.0.1:0": Address("127.0.0.1", 0),
    },
}
BAD = [
    (parse_duration, ["30"], "needs a unit"),
    (parse_duration, ["", "1.5h", "30m1h", "1 h", "-1s", "1M", "1:30", "9" * 5000 + "s"], "not a duration"),
    (parse_duration, ["291y"], "at most 290y"),
    (parse_rate, ["0", "0%"], "no number of trials"),
    (parse_rate, ["1", "100%", "-1e-3", "1e-400", "1e9999", "0.99999999999999999999"], "above 0 and below 1"),
    (parse_rate, ["nan", "inf", "", "1/1000", "10^-9", "1e-99999999999999999999"], "not a rate"),
    (parse_rate, ["0,1%"], "point, not a comma"),
    (parse_objective, ["100%", "99.9", "0"], "99.9% or 0.999"),
    (parse_confidence, ["95", "1", "0", "high"], "0.95 or 95%"),
    (parse_positive, ["0", "-1", "1.5", "1e9999", "1,000"], "whole number"),
    (parse_address, ["9817", "localhost", "::1:9817", "http://a:1", "a:b"], "host:port"),
    (parse_address, ["a:65536"], "up to 65535"),
    (parse_address, ["[a]:1"], "IPv6"),
]


@pytest.mark.parametrize(("parse", "text"), [(parse, text) for parse in GOOD for text in GOOD[parse]])
def test_usual_spellings_give_the_exact_value(parse, text):
    assert parse(text) == GOOD[parse][text]


@pytest.mark.parametrize(("parse", "texts", "message"), BAD)
def test_bad_text_gets_a_hint(parse, texts, message):
    for text in texts:
        with pytest.raises(ValueError, match=message):
            parse(text)


@given(st.integers(1, 10**12 - 1))
def test_percentages_are_rounded_only_once(parts):
    text = f"{parts // 10**10}.{parts % 10**10:010}%"
    assert parse_rate(text) == float(Fraction(parts, 10**12))
    assert parse_objective(text) == float(1 - Fraction(parts, 10**12))
