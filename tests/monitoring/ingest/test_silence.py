"""The default `silent_after`, on simulated feeds with different habits."""

import math
import random
from datetime import datetime

import pytest

from rarewatch.monitoring.ingest.silence import Silence
from tests.builders import DAY, HOUR, START, make_monitor

EVERY = 300


def follow(times, **settings):
    """How often a feed with trials at these times is flagged, and the limit that it ends with."""
    monitor, flags = make_monitor(kind="events", **settings), 0
    silence, last = Silence(monitor, {}), None
    for start in sorted({at // EVERY * EVERY for at in times}):
        if last is not None and last < start:
            silence.observe(last, start, False, start)
            flags += start >= silence.flagged_at
            silence = Silence(monitor, silence.save())
        silence.observe(start, last := start + EVERY, True, last)
    return flags, silence.limit


def busy(days, when=lambda at: True):
    return [at for at in range(START, START + days * DAY, EVERY) if when(at - START)]


def by_day(at):
    return 8 * HOUR <= at % DAY < 18 * HOUR


def test_a_busy_feed_is_flagged_after_fifteen_minutes_and_one_outage_teaches_it_nothing():
    assert follow(busy(3)) == (0, 900)
    assert follow(busy(9, lambda at: not DAY < at < 5 * DAY)) == (1, 900)
    assert follow(busy(9, lambda at: at == 2 * DAY or not DAY < at < 5 * DAY)) == (2, 900)
    assert follow(busy(3), stale_after=2000.0) == (0, 2000)


def test_a_duration_overrides_the_habits():
    assert follow(busy(9, by_day), silent_after=HOUR) == (8, HOUR)
    assert follow(busy(9, by_day), silent_after=math.inf) == (0, math.inf)


@pytest.mark.parametrize(
    ("when", "habits", "longest_pause"),
    [
        pytest.param(lambda at: at % HOUR == 0, 1, HOUR, id="hourly batches"),
        pytest.param(
            lambda at: at % HOUR == 0 and not 90 * DAY < at < 99 * DAY + 20 * HOUR,
            2,
            HOUR,
            id="and an outage",
        ),
        pytest.param(by_day, 1, 14 * HOUR, id="nights"),
        pytest.param(lambda at: at % (7 * DAY) < 5 * DAY, 1, 2 * DAY, id="weekends"),
        pytest.param(lambda at: by_day(at) and at % (7 * DAY) < 5 * DAY, 2, 62 * HOUR, id="both"),
    ],
)
def test_a_regular_pause_is_learnt_and_a_longer_one_is_still_flagged(when, habits, longest_pause):
    flags, limit = follow(busy(100, when))
    assert 1 <= flags <= 2 * habits
    assert longest_pause < limit <= 2 * longest_pause


@pytest.mark.parametrize("a_day", [1, 4, 24])
def test_a_few_events_a_day_are_flagged_at_most_three_times_in_a_year(a_day):
    for seed in range(40):
        chance = random.Random(seed)
        flags, limit = follow(START + chance.randrange(365 * DAY) for _ in range(365 * a_day))
        assert (flags <= 3, limit < 50 * DAY / a_day) == (True, True), (seed, flags)


@pytest.mark.parametrize(("zone", "flags"), [("Europe/Berlin", 0), ("UTC", 1)])
def test_the_hour_that_a_source_repeats_is_no_silence(zone, flags):
    first_pass = int(datetime.fromisoformat("2026-10-25T02:00+02:00").timestamp())
    times = (at for at in range(first_pass - DAY, first_pass + DAY, EVERY) if not 0 <= at - first_pass < HOUR)
    assert follow(times, source_timezone=zone) == (flags, 900)
