"""Counters as collectors really write them, through the real poller."""

import shutil

import pytest

from rarewatch.monitoring.quality_text import quality_notes
from rarewatch.stats.verdict import Verdict
from tests.builders import DAY, HOUR, START

G, T = 10**9, 10**12
WITH_EPOCH, WITH_TIME = ("failures", "trials", "epoch"), ("failures", "trials", "time")
ALL_ALERTS = [{"when": when} for when in ("breach", "surge", "stale", "missing")]


def test_a_dip_does_not_resolve_a_breach(counters):
    rig = counters(threshold=1e-6)
    snapshot = rig.read_all((0, T), (100, T + 10**7), (100, T + 10**7 - 3))
    assert (rig.counts(), snapshot.windows[0].verdict[0]) == ({"a": (100, 10**7)}, Verdict.BREACHED)
    assert (rig.story("breach", window="1h"), rig.skipped) == (["firing"], {"fell": 1})


@pytest.mark.parametrize("away", [1, 2, 3, 4, 20])
@pytest.mark.parametrize("cause", ["a member drops out of the sum", "a replica has older totals"])
def test_no_lifetime_total_is_counted(counters, cause, away):
    def reading(poll):
        if not 3 <= poll < 3 + away:
            return 9000 + 2 * poll, 2 * T + 2000 * poll
        return (
            (4000 + poll, T + 1000 * poll)
            if "member" in cause
            else (8800 + 2 * poll, 2 * T + 2000 * (poll - 100))
        )

    rig = counters()
    for poll in range(away + 6):
        rig.read(reading(poll))
        assert rig.counts()["a"][1] <= 2000 * poll
    assert rig.counts() == {"a": (2 * poll, 2000 * poll)}
    assert rig.story("missing") == []


def test_a_counter_that_stays_low_is_followed_from_its_first_low_reading(counters):
    rig = counters()
    rig.read_all((50, T), (50, T + 1000), *((20 + poll, T // 2 + 500 * poll) for poll in range(6)))
    assert rig.counts() == {"a": (5, 1000 + 2500)}
    assert rig.skipped["lasting_drop"] == 1


def test_failures_that_came_with_a_lasting_dip_are_not_lost(counters):
    rig = counters()
    rig.read_all((50, T), (50, T + 1000), (53, T + 900), (53, T + 920), (53, T + 950), (53, T + 7000))
    assert rig.counts() == {"a": (3, 7000)}


@pytest.mark.parametrize("zeros", [1, 10])
def test_a_reading_of_zero_pages_nobody(counters, zeros):
    rig = counters(threshold=1e-6, alerts=ALL_ALERTS)
    rig.read_all((50_000, G), (50_000, 1_010_000_000), *[(0, 0)] * zeros, (50_000, 1_030_000_000))
    assert (rig.counts(), rig.alerts) == ({"a": (0, 3 * 10**7)}, [])


@pytest.mark.parametrize("zeros", [1, 10])
def test_nor_does_one_of_the_failures_alone(counters, zeros):
    rig = counters(("failures", "trial_rate"), threshold=1e-6, alerts=ALL_ALERTS)
    rig.read_all((50_000, G), (50_000, G), *[(0, G)] * zeros, (50_003, G))
    assert (rig.counts()["a"][0], rig.alerts) == (3, [])


def test_a_boot_time_that_jitters_is_no_restart(counters):
    rig = counters(WITH_EPOCH, threshold=1e-6, alerts=ALL_ALERTS)
    rig.read_all(*((50_000, G + 10**7 * poll, 1_700_000_000 + poll % 2) for poll in range(3)))
    assert (rig.counts(), rig.alerts) == ({"a": (0, 2 * 10**7)}, [])


def test_a_saturated_counter_is_stale_and_its_page_holds(counters):
    rig, top = counters(threshold=1e-6), 2**32 - 1
    rig.read_all({"a": (top - 10**6, T), "b": (0, 0)}, {"a": (top - 1, T + G), "b": (0, T)})
    for poll in range(1, 6):
        snapshot = rig.read({"a": (top, T + 10**13 * poll), "b": (0, T + T * poll)})
    assert (snapshot.stale.tolist(), rig.story("breach", window="1h")) == ([True, False], ["firing"])
    assert rig.story("missing") == ["firing"]
    assert "1 of 2 series" in rig.summary("missing")
    assert "link=a: The failures counter read its ceiling" in rig.summary("missing")


def test_a_code_for_unknown_is_a_rejected_row(counters):
    rig = counters(alerts=ALL_ALERTS)
    snapshot = rig.read_all((5, T), (4_294_967_295, 2 * T), (5, 3 * T))
    assert (rig.counts(), rig.alerts) == ({"a": (0, 2 * T)}, [])
    assert snapshot.health.rows_rejected["saturated"] == 1
    assert [(note.incident, note.amount) for note in quality_notes(snapshot, 0)] == [
        (("rejected", "saturated"), 1)
    ]


def test_failures_that_are_cleared_on_each_read_withdraw_the_limits(counters):
    rig = counters(threshold=1e-12)
    snapshot = rig.read_all(
        *((failures, 10**13 * poll) for poll, failures in enumerate([40, 40, 38, 39, 37, 37], 1))
    )
    assert snapshot.stale.tolist() == [True]
    assert "no running total" in rig.summary("missing")
    for poll in range(7, 140):
        snapshot = rig.read((37 + poll, 10**13 * poll))
    assert (snapshot.stale.tolist(), rig.story("missing")) == ([False], ["firing", "no longer true"])


@pytest.mark.parametrize("first", [0, G, 1_500_000_000, 2 * G, 3 * G, 4 * G])
def test_a_counter_that_wraps_at_most_polls(counters, first, caplog):
    rig = counters(WITH_EPOCH, wrap=32)
    rig.read_all(*((1800 * poll, (first + 3 * G * poll) % 2**32, 7) for poll in range(4)))
    assert rig.counts() == {"a": (5400, 9 * G)}
    assert caplog.text.count("`every: 30s` is too long") == 1


def test_an_outage_that_may_hide_a_wrap_is_skipped(counters):
    rig = counters(wrap=32)
    rig.read_all((0, 0), (1, G))
    rig.read((11, 11 * G % 2**32), after=300)
    assert (rig.counts(), rig.skipped) == ({"a": (1, G)}, {"hidden_wrap": 1})


def test_a_restart_that_an_outage_hides_is_no_surge(counters):
    """The readings are those of a real cable modem."""
    rig = counters(every="1m", threshold=1e-5, alerts=ALL_ALERTS)
    rig.read((1627, 54_396_958))
    rig.read((1627, 57_164_234), after=60)
    rig.read((3866, 58_878_672), after=8 * DAY)
    assert (rig.counts(), rig.alerts, rig.skipped) == ({"a": (0, 2_767_276)}, [], {"hidden_restart": 1})


def test_an_outage_at_the_usual_pace_is_counted(counters):
    rig = counters()
    rig.read_all((0, 1000), (0, 2000))
    rig.read((9, 2_000_000), after=DAY)
    assert rig.counts() == {"a": (9, 1_999_000)}


@pytest.mark.parametrize("offset", [0, -8 * HOUR, 8 * HOUR])
def test_a_time_far_ahead_invents_no_trials(counters, offset):
    rig = counters(("failures", "trial_rate", "time"), threshold=1e-12)
    for poll in range(8):
        rig.read((100 * poll, 1e11, START + offset + 30 * poll + 8 * HOUR * (poll == 3)))
        assert rig.counts()["a"][1] <= 30 * poll * 10**11
    assert (rig.counts(), rig.story("breach", window="1h")) == ({"a": (700, 210 * 10**11)}, ["firing"])


def test_a_time_far_ahead_hides_no_failures(counters):
    rig = counters(WITH_TIME)
    for poll in range(15):
        rig.read((20 * poll, G + 1000 * poll, START + 30 * poll + 365 * DAY * (poll == 3)))
        assert rig.counts() == {"a": (20 * poll, 1000 * poll)}


def test_an_older_row_of_a_slow_collector_counts_nothing_twice(counters):
    rig, first, second = counters(WITH_TIME), (0, 0, START), (15, 10_000, START + 300)
    rig.read_all(*[first] * 10, *[second] * 6, first, *[second] * 3)
    assert rig.counts() == {"a": (15, 10_000)}


def test_a_replica_that_lags_for_long_counts_nothing_twice(counters):
    rig = counters(WITH_TIME)
    for poll in [*range(30), *range(10, 20), 40]:
        rig.read((poll, T + 1000 * poll, START + 30 * poll))
        assert rig.counts()["a"][1] <= 1000 * max(poll, 29)
    assert rig.counts() == {"a": (40, 40_000)}


def test_another_database_takes_new_baselines_and_another_password_does_not(counters, tmp_path):
    rig = counters()
    rig.read_all((0, 1000), (1, 2000))
    rig.source = {"password": "new"}
    rig.restart()
    rig.read((2, 3000))
    assert rig.counts() == {"a": (2, 2000)}

    rig.database.execute("UPDATE counters SET failures = 900, trials = 90000")
    rig.url = f"sqlite:///{shutil.copy(tmp_path / 'source.db', tmp_path / 'other.db')}"
    rig.restart()
    rig.poll()
    assert (rig.counts(), rig.skipped) == ({"a": (2, 2000)}, {"new_baseline": 1})


def test_max_rate_keeps_out_an_old_counter_that_joins_a_sum(counters):
    rig = counters(max_rate="1k")
    rig.read_all((0, 0), (0, 30_000), (500, T), (501, T + 30_000))
    assert (rig.counts(), rig.skipped) == ({"a": (1, 60_000)}, {"over_max_rate": 1})


def test_a_real_incident_is_counted_whole(counters):
    rig = counters()
    rig.read_all((0, T), (0, T + 100), (G, T + 100 + 2 * G))
    assert (rig.counts(), rig.skipped) == ({"a": (G, 2 * G + 100)}, {})


def test_an_epoch_that_becomes_known_is_no_restart(counters):
    rig = counters(WITH_EPOCH)
    rig.read_all((7, 100, None), (9, 150, 1_700_000_000))
    assert (rig.counts(), rig.snapshot.health.counter_resets) == ({"a": (2, 50)}, 0)


@pytest.mark.parametrize(
    ("absent", "story"), [(3, ["firing"]), (119, ["firing"]), (120, ["firing", "series gone", "firing"])]
)
def test_the_page_of_an_absent_series_holds_for_an_hour(counters, absent, story):
    rig = counters()
    rig.read_all({"a": (0, 0), "b": (0, 0)}, {"a": (500, 1000), "b": (0, G)})
    rig.read_all(*({"b": (0, G * poll)} for poll in range(2, 2 + absent)))
    rig.read({"a": (500 * (absent + 2), 1000 * (absent + 2)), "b": (0, T)})
    assert rig.story("breach", window="all") == story
    assert rig.story("missing") == ["firing", "no longer true"]


def test_series_that_churn_under_a_month_window_fill_no_memory_and_stay_in_the_report(counters):
    rig = counters(windows=["month"], max_series=50, every="6h", alerts=[])
    for poll in range(124):
        rig.read(
            {
                f"{born}-{n}": (poll - born, 10 * (poll - born))
                for born in (poll - 1, poll)
                for n in range(10)
            },
            6 * HOUR - 1,
        )
        assert len(rig.manager.store.archive("m").get("head")["series/id"]) <= 2 * 50
        assert rig.report() == []
    rig.read({"late": (0, 0)}, 6 * HOUR)
    assert sum(entry["failures"] for entry in rig.report()) == 123 * 10


def test_a_restart_with_a_new_epoch_is_counted_though_traffic_jumps(counters):
    rig = counters(WITH_EPOCH)
    rig.read_all((5000, 10**7, 1), (5000, 10**7 + 1000, 1), (3000, 15_000, 2))
    assert rig.counts() == {"a": (3000, 16_000)}


@pytest.mark.parametrize("columns", [("failures", "trial_rate", "epoch"), ("failures", "trial_rate")])
def test_a_burst_long_after_a_restart_is_no_return_to_the_old_total(counters, columns):
    rig = counters(columns)
    readings = [(500, G, 1), (500, G, 1), *[(0, G, 2)] * 30, (520, G, 2)]
    rig.read_all(*(reading[: len(columns)] for reading in readings))
    assert rig.counts()["a"][0] == 520


def test_nor_is_traffic_after_a_restart_whose_epoch_has_lasted(counters):
    rig = counters(WITH_EPOCH)
    rig.read_all((20, 1000, 1), (20, 2000, 1), *[(0, 0, 2)] * 30, (30, 3000, 2))
    assert rig.counts() == {"a": (30, 4000)}


def test_a_crash_loop_is_counted_whole(counters):
    rig, trials = counters(WITH_EPOCH), [500, 520, 540, 510, 530] * 2
    rig.read_all((0, G, 1), (0, G + 1000, 1), *((n // 10, n, epoch) for epoch, n in enumerate(trials, 2)))
    assert (rig.counts(), rig.snapshot.health.counter_resets) == ({"a": (520, 6200)}, 10)


def test_a_boot_time_that_jitters_on_a_young_counter_is_no_restart(counters):
    rig = counters(WITH_EPOCH)
    rig.read_all((100, 5000, 1), (100, 6000, 2), (100, 7000, 1), (100, 8000, 1))
    assert rig.counts() == {"a": (0, 3000)}


def test_a_clock_that_is_set_after_boot_invents_no_trials(counters):
    rig = counters(("failures", "trial_rate", "time"))
    rig.read_all((0, 10, 100), *((poll, 10, START + 30 * poll) for poll in range(1, 5)))
    assert rig.counts() == {"a": (4, 900)}


def test_zeros_now_and_then_do_not_hide_an_incident(counters):
    rig = counters(("failures", "trial_rate"))
    rig.read_all(*((failures, G) for failures in [5, 5, 5, 5, 5, 0] * 3 + [5, 1005, 2005]))
    assert rig.counts()["a"][0] == 2000


def test_failures_that_alternate_with_zero_are_no_running_total(counters):
    rig = counters()
    assert rig.read_all(*((poll % 2, G * poll) for poll in range(1, 9))).stale.tolist() == [True]


def test_failures_that_return_after_zeros_bring_only_what_is_new(counters):
    rig = counters(("failures", "trial_rate"))
    rig.read_all(*((failures, G) for failures in [5000, 5000, 0, 0, 0, 0, 5600]))
    assert rig.counts()["a"][0] == 600


def test_a_partial_reading_after_an_outage_is_no_restart(counters):
    rig = counters()
    rig.read_all((5000, 1_009_000), (5000, 1_010_000))
    rig.read((2000, 400_000), after=HOUR)
    rig.read((5000, 1_131_000))
    assert rig.counts() == {"a": (0, 122_000)}


@pytest.mark.parametrize(
    ("first", "pace", "jump"), [(0, 10**8, 3_500_000_000), (2**32 - 5000, 1000, 2 * 10**6)]
)
def test_a_real_jump_of_a_counter_that_wraps_is_counted_whole(counters, first, pace, jump):
    rig = counters(WITH_EPOCH, wrap=32)
    rig.read_all((0, first, 1), (0, first + pace, 1), (9, (first + pace + jump) % 2**32, 1))
    assert rig.counts() == {"a": (9, pace + jump)}


def test_a_clock_that_was_ahead_for_a_while_does_not_make_later_readings_a_replicas(counters):
    rig = counters(WITH_TIME)
    for poll in range(20):
        total = T + 1000 * poll if poll < 5 else 2 * T // 3 + 1000 * poll
        snapshot = rig.read((0, total, START + 30 * poll + 8 * HOUR * (poll in (2, 3, 4))))
    assert (snapshot.stale.any(), rig.counts()) == (False, {"a": (0, 4000 + 11_000)})


def test_a_zero_just_before_a_wrap_and_a_jump_in_traffic_counts_no_old_failures(counters):
    rig, start = counters(wrap=32), 2**32 - 25 * 10**6
    rig.read_all(*((5000, start + 10**6 * poll) for poll in range(5)), (0, 0), (5003, 9 * 10**6))
    assert rig.counts()["a"] == (3, 34 * 10**6)
