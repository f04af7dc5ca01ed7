"""Window counts against a brute-force count, over random histories."""

import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarewatch.monitoring.storage.archive import MemoryArchive
from rarewatch.state.codec import decode, encode
from tests.builders import DAY, HOUR, START, Bench, make_monitor, make_window, readings

LENGTHS = {"2m": 120, "1h": HOUR, "1d": DAY}


class EncodingArchive(MemoryArchive):
    """Everything passes through the stored format."""

    def put(self, name, record, part=0):
        super().put(name, decode(encode(record)), part)


def total(increases):
    return sum(failures for _, failures, _ in increases), sum(trials for _, _, trials in increases)


def allowed_totals(increases, now, length):
    """A window holds every increase begun in its last 98%, none begun before it, and no gap between."""
    inside = [increase for increase in increases if increase[0] >= now - length]
    optional = sum(start < now - 0.98 * length for start, _, _ in inside)
    return [total(inside[skipped:]) for skipped in range(optional + 1)]


def assert_windows(bench, increases, now):
    for name, counts in bench.counts("all").items():
        assert counts == total(increases[name])
    for window, length in LENGTHS.items():
        for name, counts in bench.counts(window).items():
            assert counts in allowed_totals(increases[name], now, length), (window, name)


@given(seed=st.integers(0, 10**9), scale=st.sampled_from([1, 10**9, 10**21]))
@settings(max_examples=25)
def test_counter_windows_equal_a_brute_force_count(seed, scale):
    chance = random.Random(seed)
    bench = Bench(make_monitor(windows=[*LENGTHS, "all"], every=10.0), archive=EncodingArchive())
    names = "abcde"
    device = {name: [chance.randrange(9), 10**9 * scale, 1] for name in names}
    away_until = dict.fromkeys(names, 0)
    last_read, pending = {}, {name: [0, 0] for name in names}
    increases = {name: [] for name in names}
    now = START
    for _ in range(150):
        now += (elapsed := chance.choice([10, 10, 10, 10, 9.5, 11, 60, 400] * 5 + [3 * HOUR]))
        for name in names:
            # A restart is told by the pace, so the one series that is often idle does not restart.
            if name != "e" and device[name][2] == 1 and chance.random() < 0.03:
                # What a device counted since its last reading dies with it.
                device[name], pending[name] = [0, 0, device[name][2] + 1], [0, 0]
            trials = (
                int(elapsed) * chance.randrange(5 * scale, 10 * scale) * (name != "e" or chance.randint(0, 1))
            )
            for column, amount in enumerate([chance.randint(0, min(trials, 3)), trials]):
                device[name][column] += amount
                pending[name][column] += amount
            if name != "a" and chance.random() < 0.04:
                away_until[name] = now + chance.choice([20, 200, 2000, 5000])
        if bench.tracker and chance.random() < 0.05:
            bench.restart(now)
        if chance.random() < 0.05:
            bench.fail(now)
            continue

        here = [name for name in names if away_until[name] <= now]
        rejected = [name for name in here if name != "a" and chance.random() < 0.05]
        read = [name for name in chance.sample(here, len(here)) if name not in rejected]
        rows = {name: tuple(device[name][:2]) for name in read}
        bench.poll(now, readings(rows, rejected, epoch=[device[name][2] for name in read]))
        for name in read:
            if name in last_read:
                increases[name].append((last_read[name], *pending[name]))
            last_read[name], pending[name] = now, [0, 0]

        assert bench.counts().keys() >= set(here)
        assert_windows(bench, increases, now)


@given(seed=st.integers(0, 10**9))
@settings(max_examples=15)
def test_event_windows_equal_a_brute_force_count(seed):
    chance = random.Random(seed)
    monitor = make_monitor(kind="events", windows=[*LENGTHS, "day", "all"], every=10.0, lag=30.0)
    bench = Bench(monitor, archive=EncodingArchive())
    events = {
        name: sorted(
            (START + chance.randrange(-2 * DAY, 6 * HOUR), chance.randint(0, 1), 1) for _ in range(count)
        )
        for name, count in (("a", 1500), ("b", 60))
    }
    asked = []

    def query(start, end):
        if chance.random() < 0.02:
            raise ConnectionError
        asked.append((start, end))
        found = {name: total([e for e in rows if start <= e[0] < end]) for name, rows in events.items()}
        return {name: counts for name, counts in found.items() if counts[1]}

    now = START - 2 * HOUR
    for _ in range(60):
        now += chance.choice([10, 10, 10, 9.5, 11, 60, 400] * 3 + [HOUR])
        if bench.tracker and chance.random() < 0.1:
            bench.restart(now)
        try:
            bench.poll(now, query)
        except ConnectionError:
            bench.fail(now)
            continue
        end = int(now - 30)
        for name, rows in events.items():
            past = [event for event in rows if asked[0][0] <= event[0] < end]
            assert bench.counts("all").get(name, (0, 0)) == total(past)
            assert bench.counts("day").get(name, (0, 0)) == total(
                [e for e in past if e[0] >= end - end % DAY]
            )
            for window, length in LENGTHS.items():
                inside = [event for event in past if event[0] >= end - length]
                optional = sum(at < end - length + max(0.02 * length, 16) for at, _, _ in inside)
                allowed = [total(inside[skipped:]) for skipped in range(optional + 1)]
                assert bench.counts(window).get(name, (0, 0)) in allowed, (window, name)
    assert [start for start, _ in asked[1:]] == [end for _, end in asked[:-1]]


def steady(bench, seconds, start=START, every=30):
    """One trial a second."""
    for second in range(start, start + seconds + 1, every):
        bench.poll(second, {"a": (0, second - START)})


@pytest.mark.parametrize("every", [7, 30, 71, 73, 600])
def test_a_window_is_short_by_at_most_two_percent_or_one_poll(every):
    bench = Bench(make_monitor(every=float(every)))
    steady(bench, HOUR, every=every)
    for poll in range(HOUR // every + 1, HOUR // every + 120):
        bench.poll(START + poll * every, {"a": (0, poll * every)})
        assert HOUR - max(72, every) <= bench.counts()["a"][1] <= HOUR


def test_the_increase_over_an_outage_belongs_to_the_long_window_only():
    bench = Bench(make_monitor(windows=["1h", "30d"]))
    bench.poll(START, {"a": (0, 0)})
    bench.poll(START + 3 * HOUR, {"a": (9, 1000)})
    assert (bench.counts("1h"), bench.counts("30d")) == ({"a": (0, 0)}, {"a": (9, 1000)})


def test_slices_are_summed_not_averaged():
    bench = Bench(make_monitor(kind="events", backfill=30.0))
    bench.poll(START, {"a": (100, 1000)})
    bench.poll(START + 30, {"a": (0, 1)})
    assert bench.counts() == {"a": (100, 1001)}


def edit_windows(bench, now, *names):
    bench.restart(now, replace(bench.monitor, windows=tuple(map(make_window, names)), rules=()))


def test_an_added_window_starts_with_the_history_that_there_is():
    bench = Bench(make_monitor(windows=["1h"]))
    steady(bench, 3 * HOUR)
    edit_windows(bench, START + 3 * HOUR, "60m", "10m", "2h", "1d", "all", "month")
    trials = {name: bench.counts(name)["a"][1] for name in ("60m", "10m", "2h", "1d", "all", "month")}
    assert trials == {"60m": HOUR, "10m": 600, "2h": HOUR, "1d": 3 * HOUR, "all": 3 * HOUR, "month": 3 * HOUR}
    assert bench.tracker.snapshot.window("2h").watched[0] == HOUR
    steady(bench, 3 * HOUR, START + 3 * HOUR + 30)
    assert 0.98 * 2 * HOUR <= bench.counts("2h")["a"][1] <= 2 * HOUR


def test_a_removed_window_leaves_nothing_behind():
    bench = Bench(make_monitor(windows=["1h"]))
    steady(bench, HOUR)
    edit_windows(bench, START + HOUR, "all")
    bench.tracker.save()
    assert {name for name, _ in bench.archive.records} == {"head", "labels"}
    assert not [name for name in bench.archive.get("head") if "3600" in name]


def test_reordered_labels_keep_the_history_and_other_labels_start_afresh():
    bench = Bench(make_monitor(labels=("link", "site")))
    bench.poll(START, {("a", "x"): (0, 0)})
    bench.poll(START + 30, {("a", "x"): (50, 100)})
    bench.restart(START + 40, replace(bench.monitor, labels=("site", "link")))
    bench.poll(START + 60, {("x", "a"): (50, 200)})
    assert (bench.counts(), bench.story("breach")) == ({"x": (50, 200)}, ["firing"])

    bench.restart(START + 70, replace(bench.monitor, labels=("site",)))
    assert bench.tracker.started_afresh
    assert (bench.counts(), bench.story("breach")) == ({}, ["firing", "the settings changed"])
    assert bench.alerts[-1].labels == bench.alerts[0].labels


def test_history_levels_off_under_steady_churn():
    bench = Bench(make_monitor(windows=["5m", "1h"]))
    sizes = []
    for poll in range(8 * 120 + 1):
        bench.poll(START + 30 * poll, {str(name): (0, poll) for name in range(poll, poll + 5)})
        bench.tracker.save()
        sizes.append((len(bench.archive.records), len(bench.archive.get("head")["series/id"])))
    for measure in (0, 1):
        assert max(s[measure] for s in sizes[-120:]) <= max(s[measure] for s in sizes[-240:-120])
    assert sizes[-1][1] < 135


def test_labels_that_never_repeat_cannot_fill_the_memory():
    bench = Bench(make_monitor(windows=["30d"], max_series=10))
    for poll in range(100):
        bench.poll(START + 30 * poll, {f"{poll}-{name}": (0, 0) for name in range(10)})
    bench.tracker.save()
    assert len(bench.archive.get("head")["series/id"]) <= 50


def test_a_trend_repeats_what_the_snapshots_showed():
    bench = Bench(make_monitor(windows=["5m"]))
    shown = {}
    for poll in range(100):
        snapshot = bench.poll(START + 30 * poll, {"a": (0, 0), "b": (poll**2 // 50, 1000 * poll)})
        shown[snapshot.taken_at] = (snapshot.windows[0].lower[1], snapshot.windows[0].upper[1])
    trend = bench.trend(snapshot, 1, "5m")
    assert (trend.time[0], trend.time[-1]) == (snapshot.taken_at - 1800, snapshot.taken_at)
    assert list(zip(trend.lower, trend.upper, strict=True)) == [shown[at] for at in trend.time]
