"""A state file made by the first release. Every later release must open it whole."""

import pytest

from rarewatch.monitoring.alerts.messages import active_alerts
from rarewatch.shard import Shard
from rarewatch.state.backend import open_backend
from rarewatch.state.periods import read_periods
from tests.builders import HOUR, Bench, readings
from tests.state.format_1 import story
from tests.state.format_1.story import BOUNDARY, FIRST, LAST, MONITORS, moment
from tests.state.resuming import play_on


@pytest.fixture
def store(stored, open_store):
    return open_store(stored)


@pytest.fixture
def benches(store):
    return {name: Bench(monitor, moment(LAST), store.archive(name)) for name, monitor in MONITORS.items()}


def alerts(bench):
    return {
        (
            alert.labels["alertname"].removeprefix("Rarewatch"),
            alert.labels.get("link") or alert.labels.get("trunk"),
            alert.state,
            (alert.started_at - BOUNDARY) / 600,
        )
        for alert in active_alerts(bench.tracker.snapshot)
    }


def test_every_window_has_its_counts(benches):
    counters = benches["counters"]
    for window, polls in {"1h": 6, "30d": 30, "all": 30, "day": 18, "week": 18, "month": 18}.items():
        assert counters.counts(window)["huge"] == (polls, 10**23 * polls + polls)
        assert counters.counts(window)["bad"] == (100 * polls, 1000 * polls)
    snapshot = counters.tracker.snapshot
    assert (snapshot.keys[0], "gone" in counters.counts()) == (("huge", "Zürich"), False)
    assert [key[0] for key, stale in zip(snapshot.keys, snapshot.stale, strict=True) if stale] == ["spoilt"]
    assert counters.trend(snapshot, 1, "1h").trials.tolist() == [1000 * min(age, 6) for age in range(31)]
    assert benches["line_rates"].counts() == {None: (0, 30 * 600 // 1024)}
    assert [benches["events"].counts(w)["/"][1] for w in ("1h", "day", "all")] == [
        360_000,
        360_000,
        1_800_000,
    ]
    assert benches["snapshots"].counts() == {"own": (50, 1000), "shared": (50, 1000)}
    assert benches["snapshots"].tracker.snapshot.threshold.tolist() == [0.5, 0.001]


def test_every_alert_has_its_state_and_its_start(benches):
    assert alerts(benches["counters"]) == {
        *(("Breach", link, "firing", -11) for link in ("bad", "mended", "spoilt")),
        *(("Breach", link, "pending", 1) for link in ("bad", "mended", "spoilt")),
        *(("Surge", link, "firing", -11) for link in ("bad", "spoilt")),
        *(("Unproven", link, "firing", -6) for link in ("bad", "thin", "rising", "spoilt")),
        *(("Breach", "rising", state, 18) for state in ("firing", "pending")),
    }
    assert alerts(benches["snapshots"]) == {
        ("Breach", "shared", "firing", FIRST),
        ("Unproven", "shared", "firing", FIRST),
        ("Stale", None, "firing", 15),
    }
    assert not any(bench.tracker.opening_alerts or bench.tracker.started_afresh for bench in benches.values())


def test_closed_periods_and_undelivered_alerts_are_there(stored, store):
    periods = {(p.monitor, p.window): p for p in read_periods(open_backend(stored, Shard()))}
    for window in ("day", "week", "month"):
        period = periods["counters", window]
        assert (period.end, period.trials[0], period.watched[0]) == (BOUNDARY, 12 * 10**23 + 12, 7200)
    assert periods["events", "day"].trials.tolist() == [24 * 60_000]

    undelivered = store.outbox.undelivered()
    assert {delivery.alert.reason for delivery in undelivered} == {None, "now compliant", "the surge is over"}
    store.outbox.mark_done(undelivered)
    store.outbox.delete_done()
    with open_backend(stored, Shard()).reader() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM rarewatch_outbox").scalar() == 0


def test_it_goes_on_as_if_it_had_never_stopped(benches):
    """Which needs the baselines, buckets, watermark, surge scores, alert timers and gone series."""
    for resumed, unbroken in play_on(story, benches, 9):
        assert resumed == unbroken
    assert benches["counters"].counts("all")["gone"] == (0, 39 * 10**6)
    assert benches["counters"].story("surge") == ["firing"]


def test_a_wild_time_in_the_first_reading_after_the_migration_adds_no_trials(benches):
    """To see that it is wild, rarewatch needs the time of the last reading by its own clock."""
    bench, now = benches["line_rates"], moment(LAST + 1)
    before = bench.counts()
    bench.poll(now, readings({(): (0, 1 / 1024)}, second="trial_rate", time=now + 8 * HOUR))
    assert bench.counts() == before


def test_an_events_monitor_knows_when_it_last_had_trials(benches):
    assert benches["events"].tracker.snapshot.health.last_data_at == moment(LAST)


def test_monitors_stay_on_their_shards():
    """In a shared state, a shard finds its history by this. The values are from `sha256sum`."""
    assert [[i for i in range(5) if Shard(i, 5).holds(name)] for name in MONITORS] == [[0], [1], [0], [4]]
