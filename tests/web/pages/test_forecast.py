import re

import pytest

from rarewatch.web.pages.forecast import budgets, forecast
from rarewatch.web.series_status import SeriesStatus, SeriesWindow
from tests.builders import DAY, START, Bench, make_monitor


def counted(failures, trials, **monitor):
    snapshot = Bench(make_monitor(kind="snapshot", **monitor)).poll(START, {"a": (failures, trials)})
    return SeriesWindow(snapshot, 0, snapshot.windows[0])


def watched(window, pace, seconds, failures=0, start=START):
    """A counter that gains `pace` trials a second, and its failures in the last poll."""
    bench = Bench(make_monitor(windows=[window]))
    for elapsed in range(0, seconds + 1, 30):
        snapshot = bench.poll(start + elapsed, {"a": (failures * (elapsed == seconds), pace * elapsed)})
    return SeriesWindow(snapshot, 0, snapshot.windows[0])


@pytest.mark.parametrize("monitor", [{}, {"one_sided": True}, {"burst": 4}, {"confidence": 0.99}])
@pytest.mark.parametrize("failures", [0, 1])
def test_the_trials_promised_are_just_enough(failures, monitor):
    text = forecast(counted(failures, 2000, **monitor))[0]
    more = int(re.match(r"([\d,]+) more clean trials would show compliance", text)[1].replace(",", ""))

    assert counted(failures, 2000 + more, **monitor).status == SeriesStatus.COMPLIANT
    assert counted(failures, 2000 + more - 1, **monitor).status == SeriesStatus.UNDECIDED


def test_the_wait_promised_is_just_enough():
    text = forecast(watched("1h", 10, 60))[0]
    minutes, seconds = map(int, re.search(r"about (\d+)m(\d+)s at the present pace", text).groups())
    first_poll_after = -(-(60 + 60 * minutes + seconds) // 30) * 30

    assert watched("1h", 10, first_poll_after).status == SeriesStatus.COMPLIANT
    assert watched("1h", 10, first_poll_after - 30).status == SeriesStatus.UNDECIDED


@pytest.mark.parametrize("seconds", [60, 900])
def test_a_window_that_can_never_hold_enough_says_so(seconds):
    text = " ".join(forecast(watched("5m", 2, seconds)))
    assert "too short ever to show compliance" in text and "about 600 trials" in text


def test_a_full_window_promises_no_wait():
    text = " ".join(forecast(watched("5m", 20, 900, failures=4)))
    assert "failures must first leave the window" in text and "about 6,000 in all" in text


def test_a_period_that_ends_too_soon_says_so():
    assert forecast(watched("day", 1, 60, start=START + DAY - 600))[-1] == "This day ends before that, in 9m."


def test_a_rate_over_the_threshold_is_not_promised_compliance():
    assert "expect a breach" in forecast(counted(2, 1000))[-1]
    assert "expect a breach" not in forecast(counted(1, 1001))[-1]


def test_no_traffic_and_impossible_thresholds_get_no_estimate():
    assert "no traffic to tell how long" in forecast(counted(0, 0))[0]
    assert "No countable number" in forecast(counted(0, 10, threshold=1e-300))[0]


@pytest.mark.parametrize(
    ("failures", "trials", "text"),
    [
        (0, 1000, "100% left"),
        (3, 10_000, "70% left"),
        (1, 10**24, "99.9% left"),
        (1, 3000, "66.6% left"),
        (1, 1000, "0% left"),
        (10**6 + 1, 10**9, "spent 1.01\N{MULTIPLICATION SIGN}"),
    ],
)
def test_the_budget_left_is_rounded_down(failures, trials, text):
    observed, guaranteed = budgets(counted(failures, trials))
    assert observed.text == text
    assert guaranteed.used > observed.used
