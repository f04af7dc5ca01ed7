"""`trial_rate` without `time`, on a table that is written less often than it is polled."""

import re

import numpy as np
import pytest

from rarewatch.config.schema.parsers import parse_duration
from rarewatch.monitoring.ingest.counters.slow_writes import SlowWrites
from rarewatch.monitoring.windows.increases import Increases
from tests.builders import START, Bench, make_monitor, readings

RATE, THRESHOLD = 1e9, 1e-9
SURGE = [{"when": "surge"}]


def collect(rig, polls, polls_a_write, with_time=False):
    """Three simulated links at half their threshold, which is 15 failures a poll."""
    random, failures = np.random.default_rng(1), np.zeros(3, dtype=int)
    for poll in range(polls):
        if poll % polls_a_write:
            rig.poll()
            continue
        failures += random.poisson(15 * polls_a_write, 3)
        time = (rig.now,) * with_time
        rig.read({link: (total, RATE, *time) for link, total in zip("abc", failures.tolist(), strict=True)})
    return rig.snapshot.health.advice


def test_false_surges_are_explained_once_with_their_cure(counters, caplog):
    rig = counters(("failures", "trial_rate"), threshold=THRESHOLD, alerts=SURGE)
    (advice,) = collect(rig, 150, polls_a_write=10)
    assert "firing" in rig.story("surge")
    assert all(words in advice for words in ("about every 5m,", "`every: 30s`", "as `time`"))
    assert caplog.text.count("Failures arrive in lumps") == 1


def test_the_cure_ends_both_the_surges_and_the_advice(counters):
    rig = counters(("failures", "trial_rate", "time"), threshold=THRESHOLD, alerts=SURGE)
    assert collect(rig, 150, polls_a_write=10, with_time=True) == ()
    assert rig.story("surge") == []


def test_a_table_that_is_written_at_every_poll_gets_no_advice(counters):
    rig = counters(("failures", "trial_rate"), threshold=THRESHOLD, alerts=SURGE)
    assert collect(rig, 100, polls_a_write=1) == ()
    assert rig.story("surge") == []


def test_the_rhythm_stays_with_its_series_when_others_are_forgotten():
    bench = Bench(make_monitor(windows=["5m"]))
    for poll in range(95):
        rows = {"early": (0, RATE)} if poll < 30 else {}
        rows |= {"a": (50 * (poll // 10), RATE)} | ({"late": (0, RATE)} if poll > 70 else {})
        snapshot = bench.poll(START + 30 * poll, readings(rows, second="trial_rate"))
    assert snapshot.health.advice


def advice_by_poll(failures):
    """`failures` is polls x series."""
    watch, size = SlowWrites(make_monitor()), failures.shape[1]
    rows, trials, found = np.arange(size), np.full(size, 10**9), []
    for each in failures:
        watch.add(Increases(rows, each, trials, np.zeros(size), 30.0), size)
        found.append(watch.advice)
    return found


def written_every(seconds, failures_a_write, writes):
    """The failures that each poll finds in 20 simulated series, if each write is up to 3 s late."""
    random = np.random.default_rng(2)
    times = np.arange(writes) * seconds + 28.5 + random.uniform(0, 3, writes)
    failures = np.zeros((int(times[-1] // 30) + 1, 20), dtype=int)
    np.add.at(failures, (times // 30).astype(int), random.poisson(failures_a_write, (writes, 20)))
    return failures


@pytest.mark.parametrize(
    ("seconds", "failures_a_write", "writes"),
    [(40, 50, 150), (45, 50, 150), (75, 50, 60), (100, 50, 40), (300, 150, 14), (300, 2.5, 14), (3600, 5, 8)],
)
def test_it_is_found_for_short_and_long_periods_and_few_failures(seconds, failures_a_write, writes):
    found = advice_by_poll(written_every(seconds, failures_a_write, writes))
    assert parse_duration(re.search(r"about every (\w+)", found[-1])[1]) == pytest.approx(seconds, rel=0.1)
    assert len(set(found)) == 2


def test_the_advice_ends_when_the_collector_has_long_kept_up():
    slow = written_every(300, 150, 14)
    found = advice_by_poll(np.concatenate([slow, np.full((600, 20), 15)]))
    assert found[len(slow) + 100] and found[-1] is None


def test_failures_and_bursts_at_random_times_get_no_advice():
    random, shape = np.random.default_rng(3), (5760, 200)
    chances = np.geomspace(0.002, 0.98, shape[1])
    singly = random.poisson(5 * chances, shape)
    bursts = (random.random(shape) < chances) * random.geometric(0.01, shape)
    straddling = bursts + np.roll(bursts, 1, axis=0)
    daily = random.poisson(5 * chances * (1 + np.sin(np.arange(shape[0]) / 458))[:, None])
    assert not any(advice_by_poll(np.hstack([singly, bursts, straddling, daily])))


def test_single_failures_at_even_distances_get_no_advice():
    assert not any(advice_by_poll((np.arange(500) % 10 == 0).astype(int)[:, None]))
