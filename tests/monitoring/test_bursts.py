"""The flag for bursts, on simulated counts and through the tracker."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from benchmarks.bursts import BURSTS, NO_BURSTS, first_flags
from rarewatch.monitoring.alerts.messages import active_alerts
from rarewatch.monitoring.storage.checkpoint import HEAD
from rarewatch.polling import startup
from rarewatch.polling.clock import Moment
from rarewatch.state.codec import decode, encode
from tests.builders import DAY, HOUR, START, Bench, make_monitor, readings
from tests.polling.rig import EventsRig


class Link:
    """Feeds the series `a`, as a counter or as events, beside a clean series `b`."""

    def __init__(self, kind="events", **monitor):
        self.bench = Bench(make_monitor(kind=kind, **{"every": 60.0, "backfill": 0.0, **monitor}))
        self.now, self.totals = START, {"a": (0, 0), "b": (0, 0)}
        self.feed([0, 0])

    def feed(self, failures, trials=10_000):
        """A poll for each number of failures. None leaves the series out. Returns the flagged size."""
        for k in failures:
            rows = {"b": (0, 10_000)} | ({} if k is None else {"a": (k, trials)})
            if self.bench.monitor.kind == "counter":
                self.totals |= {key: tuple(np.add(self.totals[key], rows[key]).tolist()) for key in rows}
                rows = {key: self.totals[key] for key in rows}
            self.now += self.bench.monitor.every
            self.bench.poll(self.now, rows)
        return self.flagged()

    def flagged(self):
        snapshot = self.bench.tracker.snapshot
        sizes = dict(zip(snapshot.keys, snapshot.undeclared_burst.tolist(), strict=True))
        assert sizes["b",] == 0
        return sizes.get(("a",))

    def edit(self, **settings):
        self.bench.restart(self.now, replace(self.bench.monitor, **settings))
        return self.flagged()


def spikes(*sizes):
    return [k for size in sizes for k in (size, *[0] * 11)]


@pytest.mark.parametrize("name", NO_BURSTS)
def test_a_rate_that_changes_raises_no_flag(name):
    assert np.isinf(first_flags(NO_BURSTS[name], series=60, polls=1500, seed=2)[0]).all()


@pytest.mark.parametrize("name", ["bursts of 16, one in 10 polls", "bursts of 16, ten a poll"])
def test_bursts_of_16_are_flagged_within_hours_and_with_their_size(name):
    minutes, sizes = first_flags(BURSTS[name][0], series=100, polls=600, seed=2)
    assert np.isfinite(minutes).all()
    assert np.median(minutes) <= (120 if "one in 10" in name else 360)
    assert 12 <= np.median(sizes) <= 20


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [
        ("bursts of 16, one in 10 polls, with `burst: 4`", 0.9, 1),
        ("bursts of 16, one in 10 polls, with `burst: 16`", 0, 0),
        ("bursts of 1, 4 and 16, with `burst: 16`", 0, 0),
        ("bursts of 100, one in 100 polls, among 5 single failures a poll", 0.95, 1),
        ("one rough incident of 1 hour", 0, 0.03),
        # The docs say that the test misses these.
        ("1% of faults spoil ten trials; a fault a poll", 0, 0.1),
    ],
)
def test_the_share_of_series_that_is_flagged_in_a_day(name, least, most):
    counts, burst = BURSTS[name]
    assert least <= np.isfinite(first_flags(counts, 100, 1440, 2, burst)[0]).mean() <= most


@pytest.mark.parametrize("kind", ["events", "counter"])
def test_two_spikes_are_incidents_and_the_third_raises_the_flag(kind):
    link = Link(kind)
    assert link.feed(spikes(40, 5000)) == 0
    assert link.feed([40]) == 0
    assert link.feed([0]) == 40
    (alert,) = active_alerts(link.bench.tracker.snapshot)
    assert "bursts of about 40, so the limits may be too narrow" in alert.annotations["summary"]


def test_spikes_close_together_are_one_incident():
    assert Link().feed([500, 0, 0, 700, 0, 300, 0, 0, 0, 900, 0, 0]) == 0


@pytest.mark.parametrize("kind", ["events", "counter"])
def test_polls_without_trials_are_not_neighbours(kind):
    link = Link(kind)
    for _ in range(4):
        # An incident of two polls, with a pause between them.
        link.feed([100]), link.feed([0, 0], trials=0), link.feed([100, *[0] * 10])
    assert link.flagged() == 0
    for _ in range(3):
        link.feed([100]), link.feed([0] * 10, trials=0), link.feed([0, 0])
    assert link.flagged() == 100


def test_an_increase_that_spans_an_outage_is_no_spike():
    link = Link("counter")
    for _ in range(4):
        link.now += HOUR
        link.feed([500], trials=600_000), link.feed([0, 0])
    assert link.flagged() == 0


def test_a_series_that_goes_and_returns_keeps_its_flag():
    link = Link("counter")
    link.feed(spikes(30, 30, 30))
    link.edit(rules=())
    assert link.feed([None] * 5) is None
    assert link.feed([0]) == 30


def test_the_flag_ends_when_burst_is_edited_to_cover_it_and_returns_for_larger_bursts():
    link = Link()
    assert link.feed(spikes(30, 30, 30)) == link.edit() == link.edit(burst=29) == 30
    assert link.edit(burst=30) == link.feed(spikes(30, 60, 30, 30, 5000)) == 0
    assert link.feed(spikes(900, 900)) == 900


@pytest.mark.parametrize(("window", "days"), [("1d", 25), ("40d", 40), ("all", 31)])
def test_the_flag_ends_when_spikes_have_stopped_and_must_then_be_earned_anew(window, days):
    link = Link(every=6.0 * HOUR, windows=[window])
    link.feed([*spikes(30, 30), 30, 0])
    assert link.feed([0] * (days * DAY // (6 * HOUR) - 1)) == 30
    assert link.feed([0]) == link.feed(spikes(30, 30)) == 0


def test_a_restart_after_every_poll_loses_no_evidence():
    link = Link()
    for failures in spikes(16, 16, 16):
        link.bench.tracker.save()
        link.bench.archive.put(HEAD, decode(encode(link.bench.archive.get(HEAD))))
        link.bench.tracker = None
        link.feed([failures])
    assert link.flagged() == 16


def test_state_without_the_tests_columns_opens():
    link = Link()
    link.bench.tracker.save()
    head = link.bench.archive.get(HEAD)
    link.bench.archive.put(HEAD, {name: value for name, value in head.items() if "bursts/" not in name})
    link.bench.tracker = None
    assert link.feed([0, *spikes(30, 30, 30)]) == 30


def test_counts_beyond_64_bits_are_weighed():
    assert Link().feed([0, *spikes(30, 30, 30)], trials=10**24) == 30


def test_a_resolve_of_a_flagged_series_does_not_sound_sure():
    link = Link()
    link.feed(spikes(40, 5000, 40) + [0] * 60)
    resolved = [alert for alert in link.bench.alerts if alert.state == "resolved"]
    assert "the limits may be too narrow" in resolved[-1].annotations["summary"]


@pytest.mark.parametrize(("spikes_seen", "status"), [(2, 0), (3, 1)])
def test_once_does_not_pass_a_flagged_series_as_compliant(
    sqlite, tmp_path, cli, monkeypatch, spikes_seen, status
):
    rig = EventsRig(sqlite, tmp_path, windows=["1h"], lag="0s", backfill="0s")
    rig.poll()
    for failures in [0, 0, *spikes(*[40] * spikes_seen)]:
        rig.insert((rig.now, "a", failures, 10**6))
        rig.poll()
    rig.close()
    clock = partial(startup.open_manager, clock=lambda: Moment(rig.now, rig.now))
    monkeypatch.setattr(startup, "open_manager", clock)
    result = cli("once", tmp_path / "rarewatch.yaml")
    assert (result.status, "Set the monitor's `burst`" in result.out) == (status, bool(status))


def test_a_collector_that_writes_every_15_minutes_is_tested_too():
    bench, failures = Bench(make_monitor(every=60.0)), np.cumsum([0] * 3 + spikes(500, 500, 500))
    for minute in range(15 * len(failures)):
        written = minute // 15
        row = {"a": (int(failures[written]), 10**6 * written)}
        snapshot = bench.poll(START + 60 * minute, readings(row, time=START + 900 * written))
    assert snapshot.undeclared_burst.tolist() == [500]
