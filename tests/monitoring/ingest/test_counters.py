from dataclasses import replace

import pytest

from tests.builders import DAY, HOUR, START, Bench, make_monitor, readings


def counted(history, second="trials", **settings):
    """The total of one series' readings, each (failures, other) or (failures, other, epoch)."""
    bench = Bench(make_monitor(**settings))
    for poll, (failures, other, *epoch) in enumerate(history):
        columns = {"epoch": epoch} if epoch else {}
        bench.poll(START + 30 * poll, readings({"a": (failures, other)}, second=second, **columns))
    return bench.counts()["a"], bench.tracker.snapshot.health.counter_resets


@pytest.mark.parametrize(
    ("history", "settings", "total", "resets"),
    [
        pytest.param([(7, 100)], {}, (0, 0), 0, id="the first reading is a baseline"),
        pytest.param([(7, 100), (9, 150)], {}, (2, 50), 0, id="nothing fell"),
        pytest.param([(0, 100), (20, 110)], {}, (0, 0), 0, id="failures outran trials: wait"),
        pytest.param([(0, 100), (20, 110), (20, 200)], {}, (20, 100), 0, id="and then count them"),
        pytest.param([(7, 90), (7, 100), (1, 30)], {}, (1, 40), 1, id="a restart"),
        pytest.param([(7, 100), (1, 30)], {}, (0, 0), 0, id="a fall before any pace is known waits"),
        pytest.param([(7, 100), (1, 30), (2, 60)], {}, (2, 60), 1, id="and the next reading gives a pace"),
        pytest.param([(7, 10**9), (1, 10**8), (2, 10**8 + 9)], {}, (0, 0), 0, id="which may not fit"),
        pytest.param([(7, 90), (7, 100), (9, 30)], {}, (2, 40), 1, id="only trials restarted"),
        pytest.param([(0, 0), (7, 100), (7, 97)], {}, (7, 100), 0, id="a young counter can dip too"),
        pytest.param([(7, 90, 1), (7, 100, 1), (0, 5, 1)], {}, (0, 10), 0, id="the same epoch: no restart"),
        pytest.param([(7, 100), (0, 150), (1, 160)], {}, (1, 10), 1, id="only failures fell"),
        pytest.param([(7, 100, 1), (9, 150, 2)], {}, (9, 150), 1, id="a new epoch, though nothing fell"),
        pytest.param([(7, 100, 1), (9, 150, 0), (9, 160, 1)], {}, (2, 60), 0, id="a NULL epoch is no news"),
        pytest.param([(7, 9, 1), (9, 150, 0), (10, 160, 2)], {}, (12, 301), 1, id="nor hides a later one"),
        pytest.param([(7, 100, 0), (9, 150, 1)], {}, (2, 50), 0, id="the first known epoch is no restart"),
        pytest.param([(0, 2**32 - 6, 1), (0, 10, 2)], {"wrap": 32}, (0, 10), 1, id="epoch outranks wrap"),
        pytest.param([(0, 2**53 - 1), (0, 4)], {"wrap": 53}, (0, 5), 0, id="wrap 53"),
        pytest.param([(3, 2**64 - 1), (4, 4)], {"wrap": 64}, (1, 5), 0, id="wrap 64"),
        pytest.param([(2**32 - 1, 5), (2, 50)], {"wrap": 32}, (3, 45), 0, id="failures wrapped"),
        pytest.param([(0, 2**31 + 2), (0, 1)], {"wrap": 32}, (0, 2**31 - 1), 0, id="just under half"),
        pytest.param([(0, 2**31), (0, 0)], {"wrap": 32}, (0, 0), 1, id="half the range is a restart"),
        pytest.param(
            [(5, 2**32 - 16), (5, 2**32 - 6), (0, 10)], {"wrap": 32}, (0, 20), 1, id="both must fit a wrap"
        ),
        pytest.param(
            [(0, 2**33 - 16), (0, 2**33 - 6), (0, 10)], {"wrap": 32}, (0, 20), 1, id="too big to have wrapped"
        ),
        pytest.param(
            [(0, 2**32 - 60), (0, 2**32 - 50), (0, 9)],
            {"wrap": 32},
            (0, 19),
            1,
            id="a restart is nearer the pace",
        ),
        pytest.param([(0, 2**32 - 70), (0, 2**32 - 20), (0, 30)], {"wrap": 32}, (0, 100), 0, id="a wrap is"),
        pytest.param(
            [(0, 2**32 - 60, 1), (0, 2**32 - 50, 1), (0, 9, 1)],
            {"wrap": 32},
            (0, 69),
            0,
            id="the same epoch: a wrap",
        ),
        pytest.param(
            [(0, 2**32 - 5), (0, 5), (0, 2**32 - 5), (0, 25)],
            {"wrap": 32},
            (0, 30),
            0,
            id="an old reading from before a wrap",
        ),
        pytest.param([(0, 0), (10**20, 10**24 + 1)], {}, (10**20, 10**24 + 1), 0, id="1e24"),
        pytest.param(
            [(0, 0, 1), (0, 4 * 10**18, 1), (4 * 10**18, 3 * 10**18, 2)],
            {"second": "successes"},
            (4 * 10**18, 11 * 10**18),
            1,
            id="a sum of columns that passes 2^63",
        ),
        pytest.param([(7, 3), (9, 4)], {"second": "successes"}, (2, 3), 0, id="successes"),
        pytest.param(
            [(7, 80), (7, 90), (9, 4)], {"second": "successes"}, (2, 16), 1, id="successes restarted"
        ),
        pytest.param([(0, 1e9), (3, 1e9)], {"second": "trial_rate"}, (3, 30 * 10**9), 0, id="a line rate"),
        pytest.param([(0, 0.25)] * 5, {"second": "trial_rate"}, (0, 30), 0, id="fractions add up"),
        pytest.param([(5, 10), (1, 10), (2, 10)], {"second": "trial_rate"}, (1, 300), 1, id="rate: cleared"),
        pytest.param(
            [(0, 0), (5, 0), (5, 0), (5, 10)], {"second": "trial_rate"}, (5, 300), 0, id="dark line"
        ),
    ],
)
def test_readings_are_counted_by_the_first_rule_that_fits(history, settings, total, resets):
    assert counted(history, **settings) == (total, resets)


def test_a_line_rate_counts_the_time_really_elapsed():
    bench = Bench(make_monitor())
    for second in (0, 30, 107):
        bench.poll(START + second, readings({"a": (0, 1000)}, second="trial_rate"))
    assert bench.counts() == {"a": (0, 107_000)}


def test_a_dead_collector_does_not_look_like_a_clean_link():
    bench = Bench(make_monitor(windows=["5m"]))
    for poll in range(40):
        row = readings({"a": (0, 1e9)}, second="trial_rate", time=START + 30 * min(poll, 10))
        snapshot = bench.poll(START + 30 * poll, row)
    assert bench.counts() == {"a": (0, 0)}
    assert snapshot.data_at[0] == START + 300
    assert bench.story("unproven") == ["firing"]


def test_an_old_baseline_brings_nothing_into_a_short_window():
    bench = Bench(make_monitor(windows=["1h", "30d"]))
    bench.poll(START, readings({"a": (0, 0)}, time=START - 3 * HOUR))
    bench.poll(START + 30, readings({"a": (5, 1000)}, time=START + 30))
    assert (bench.counts("1h"), bench.counts("30d")) == ({"a": (0, 0)}, {"a": (5, 1000)})


def test_a_lagging_replica_is_no_restart():
    bench = Bench(make_monitor())
    for poll, (at, trials) in enumerate([(0, 1000), (30, 2000), (10, 1300), (60, 3000)]):
        bench.poll(START + 30 * poll, readings({"a": (0, trials)}, time=START + at))
    assert bench.counts() == {"a": (0, 2000)}


def test_counting_goes_on_after_a_collectors_clock_is_set_back():
    bench = Bench(make_monitor())
    bench.poll(START, readings({"a": (0, 0)}, time=START + DAY))
    for poll in range(1, 6):
        bench.poll(START + 30 * poll, readings({"a": (0, 100 * poll)}, time=START + 30 * poll))
    assert bench.counts() == {"a": (0, 500)}


def test_a_collectors_clock_set_forward_earns_no_trials():
    bench = Bench(make_monitor(windows=["all"]))
    for poll, at in enumerate([0, 30, START, START + 30]):
        bench.poll(START + 30 * poll, readings({"a": (0, 10)}, second="trial_rate", time=at))
    assert bench.counts() == {"a": (0, 600)}


def test_failures_that_cannot_be_counted_withdraw_the_limits():
    bench = Bench(make_monitor())
    bench.poll(START, {"a": (0, 0), "b": (0, 0)})
    assert bench.poll(START + 30, {"a": (0, 10**6), "b": (0, 1)}).windows[0].verdict[0] == 0
    for poll in range(2, 6):
        snapshot = bench.poll(START + 30 * poll, {"a": (50 * poll, 10**6), "b": (0, poll)})
    assert snapshot.stale.tolist() == [True, False]


@pytest.mark.parametrize("step", [-HOUR, HOUR, 400 * DAY])
def test_a_stepped_clock_neither_adds_nor_loses_trials(step):
    bench = Bench(make_monitor(windows=["5m", "all"]))
    row = readings({"a": (0, 10)}, second="trial_rate")
    for poll in range(30):
        if poll == 25:
            bench.tracker.clock_stepped(step)
        bench.poll(START + 30 * poll + step * (poll >= 25), row)
    assert (bench.counts("5m"), bench.counts("all")) == ({"a": (0, 3000)}, {"a": (0, 8700)})


def test_a_clock_set_back_during_a_restart_loses_no_count():
    bench = Bench(make_monitor())
    for poll in range(3):
        bench.poll(START + 30 * poll, {"a": (poll, 100 * poll)})
    bench.restart(START - DAY)
    bench.poll(START - DAY + 30, {"a": (3, 300)})
    assert bench.counts() == {"a": (3, 300)}


def test_an_edited_query_takes_new_baselines_and_keeps_the_history():
    bench = Bench(make_monitor())
    bench.poll(START, {"a": (0, 0)})
    bench.poll(START + 30, {"a": (1, 100)})
    bench.restart(START + 40, replace(bench.monitor, query="SELECT in bits, not bytes"))
    bench.poll(START + 60, {"a": (1, 1600)})
    bench.poll(START + 90, {"a": (2, 2400)})
    assert bench.counts() == {"a": (2, 900)}
