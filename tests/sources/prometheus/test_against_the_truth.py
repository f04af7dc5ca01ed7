"""Seeded histories, without a server, so that many traffics and ways of slicing can be tried."""

import numpy as np
import pytest

from rarewatch.config.load import load_settings
from rarewatch.monitoring.ingest.counters.totals import RunningTotals
from rarewatch.sources.prometheus.matrix import RawSeries
from rarewatch.sources.prometheus.to_samples import to_readings
from tests.sources.prometheus import fleet
from tests.sources.prometheus.rig import START, write_config


@pytest.fixture
def count(tmp_path):
    keys = {"failures": fleet.FAILURES, "trials": fleet.TRIALS, "threshold": 0.01}
    monitor = load_settings(write_config(tmp_path / "r.yaml", "http://p", keys)).monitors["m"]

    def run(history, end, step):
        totals, found = RunningTotals(monitor), np.zeros(2, dtype=np.int64)
        history = [(labels, *np.array(samples, dtype=float).T) for labels, samples in history]
        for start in range(START, end, step):
            inside = [
                RawSeries(labels, times[kept], values[kept])
                for labels, times, values in history
                if (kept := (times >= start) & (times < start + step)).any()
            ]
            trials = [each for each in inside if "code" in each.labels]
            series = {"failures": [each for each in trials if each.labels["code"] == "500"], "trials": trials}
            up = [each for each in inside if each.labels["__name__"] == "up"]
            increases = totals.increases(to_readings(monitor, (start, start + step), series, up))
            found += increases.failures.sum(), increases.trials.sum()
        return tuple(found.tolist())

    return run


@pytest.mark.parametrize("has_up", [True, False])
@pytest.mark.parametrize(("traffic", "failure_rate"), [(300, 2e-4), (3, 0.02), (0.2, 0.1)])
def test_busy_and_nearly_idle_pods_are_counted_exactly(count, monkeypatch, traffic, failure_rate, has_up):
    monkeypatch.setattr(fleet, "ROUTES", {"/search": traffic, "/pay": traffic / 10, "/export": 0.02})
    for seed, step in enumerate((97, 700, 5000)):
        pods = fleet.Fleet(START, 160, seed, failure_rate=failure_rate, lifetime=30, has_up=has_up)
        assert count(pods.history, pods.end, step) == tuple(map(sum, zip(*pods.counts.values(), strict=True)))


def device(times, **series):
    """A name ends in its code. None is a scrape without the series."""
    metrics = {"up": [1] * len(times)} | series
    return [
        (
            {"__name__": name, "job": "api", "instance": "a"} | ({"code": name[-3:]} if name != "up" else {}),
            [(START + at, value) for at, value in zip(times, values, strict=True) if value is not None],
        )
        for name, values in metrics.items()
    ]


@pytest.mark.parametrize("step", [15, 10**5])
@pytest.mark.parametrize(
    ("history", "expected"),
    [
        pytest.param(
            device(
                range(0, 300, 15),
                a_200=[10**15 + 100 * n if n < 5 else 100 * (n - 5) for n in range(20)],
                b_200=[10**9 + 10 * n for n in range(20)],
                b_500=[3] * 20,
            ),
            (0, 1800 + 190),
            id="one port is cleared, and only that increase is lost",
        ),
        pytest.param(
            device([0, 15, 30, 330, 345], a_200=[100, 200, 300, 2000, 2100], a_500=[2, 2, 2, 1, 1]),
            (1, 200 + 2001 + 100),
            id="a young pod restarts in an outage, and its total still rises",
        ),
        pytest.param(
            device([0, 15, 30, 930, 945], a_200=[1000, 2000, 3000, 3500, 4500], a_500=[2, 2, 2, 2, 3]),
            (1, 3001),
            id="an outage that may hide a restart is left out",
        ),
        pytest.param(
            device(
                range(0, 90, 15),
                a_200=[10**9, 10**9 + 100, 50, 150, 10**9 + 400, 10**9 + 500],
                a_500=[7, 7, None, None, 7, 7],
            ),
            (0, 100 + 150 + 300 + 100),
            id="a young process answers twice in place of the old one",
        ),
    ],
)
def test_a_target_is_judged_as_a_whole(count, history, expected, step):
    assert count(history, START + 960, step) == expected
