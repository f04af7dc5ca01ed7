import numpy as np

from rarewatch.stats.verdict import Verdict, verdicts


def test_a_limit_on_the_threshold_complies_and_does_not_breach():
    result = verdicts(0.1, 0.2, np.array([0.3, 0.2, 0.15, 0.1, 0.05]))
    assert result.dtype == np.int8
    assert result.tolist() == [0, 0, 1, 1, 2]
    assert [Verdict(value).word for value in result[1:]] == [
        "compliant",
        "undecided",
        "undecided",
        "breached",
    ]


def test_what_is_unknown_is_undecided():
    assert verdicts([0.1, np.nan, 0], [0.2, np.nan, 1], [np.nan, 0.5, 0.5]).tolist() == [1, 1, 1]
