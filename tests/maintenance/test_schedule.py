from datetime import datetime

import pytest

from rarewatch.monitoring.maintenance.schedule import spans_between
from rarewatch.settings import Maintenance
from tests.builders import DAY, HOUR
from tests.maintenance.wall_clock import cron_starts


def at(text):
    return int(datetime.fromisoformat(text).timestamp())


def spans(rule, start, end, zone="Europe/Amsterdam", duration=60, **bounds):
    entry = Maintenance("Works", cron=rule, duration=duration, timezone=zone, **bounds)
    return [(span.start, span.end) for span in spans_between([entry], start, end)]


@pytest.mark.parametrize(
    "rule", ["30 2 * * 0", "0,30 0,1,2,3 * * *", "15 * * * 7", "0 0 * * *", "30 23 * * 6", "0 12 1,26 * 1"]
)
@pytest.mark.parametrize(
    ("zone", "change"),
    [
        ("Europe/Amsterdam", "2026-03-29"),
        ("Europe/Amsterdam", "2026-10-25"),
        ("America/New_York", "2026-11-01"),
        ("America/Santiago", "2026-04-05"),
        ("America/Santiago", "2026-09-06"),
    ],
)
def test_a_rule_fires_as_a_wall_clock_says_across_a_change(rule, zone, change):
    start = at(f"{change}T00:00Z") - DAY
    expected = cron_starts(rule, zone, start, start + 3 * DAY)
    assert expected
    assert [first for first, _ in spans(rule, start, start + 3 * DAY, zone)] == expected


def test_work_lasts_its_real_duration_when_the_clocks_change():
    spring, autumn = at("2026-03-29T03:00+02:00"), at("2026-10-25T02:00+02:00")
    for start in (spring, autumn):
        # Asked for from inside the work, and from inside the repeated hour.
        found = spans("0 2 * * sun", start + 5400, start + 5401, duration=2 * HOUR)
        assert found == [(start, start + 2 * HOUR)]


def test_from_and_until_bound_a_rule():
    first = at("2026-01-04T02:00Z")
    bounds = {"start": first + HOUR, "end": first + 7 * DAY + 60}
    entry = Maintenance("Works", cron="0 2 * * sun", duration=2 * HOUR, **bounds)
    assert [span[:2] for span in spans_between([entry], 0, first + 99 * DAY)] == [
        (first + HOUR, first + 2 * HOUR),
        (first + 7 * DAY, first + 7 * DAY + 60),
    ]
