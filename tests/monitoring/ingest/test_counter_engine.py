"""Runs of readings that are counted at once, against the same readings judged one by one."""

import os
import random

import numpy as np
import pytest

from rarewatch.monitoring.ingest.counters.totals import RunningTotals
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.counts import as_counts
from tests.builders import START, make_monitor
from tests.polling.dirty_collector import DirtyCollector

SEEDS = int(os.environ.get("RAREWATCH_SEEDS", "1"))
COUNTERS, READINGS = 30, 120


def dirty(chance, wrap):
    collector, time, rows = DirtyCollector(chance, START, wrap), START, []
    for _ in range(READINGS):
        time += 30
        if row := collector.advance(time):
            rows.append(row | {"time": time, "trial_rate": 1e5 + 1 / 8})
    return rows


def uneven(chance, wrap):
    """Pauses, jumps of every size, outages and restarts, so that the pace is often capped or decays."""
    time, failures, trials, epoch, rows = START, 0, chance.choice([0, 2**62 - 10**9, 10**20]), 1, []
    for _ in range(READINGS):
        time += chance.choice([7.5, 30, 30, 30, 300, 900, 5000])
        if chance.random() < 0.03:
            failures, trials, epoch = 0, 0, chance.choice([0, epoch + 1])
        more = chance.choice([0, 0, 1, 10 ** chance.randrange(10)])
        failures, trials = failures + chance.choice([0, 0, 0, 1, 20]), trials + more + 20 * (more > 1)
        total = trials % 2 ** (wrap or 99)
        rate = chance.choice([0, 0.125, 1e5])
        rows.append(
            {"time": time, "failures": failures, "trials": total, "successes": total}
            | {"epoch": epoch, "trial_rate": rate}
        )
    return rows


def as_readings(histories, form):
    histories = {(str(number),): rows for number, rows in histories.items() if rows}
    rows = [row for own in histories.values() for row in own]
    types = {"time": float, "trial_rate": float, "epoch": int}
    columns = {
        name: np.array(values, types[name]) if name in types else as_counts(values)
        for name in ("time", "failures", *form)
        for values in [[row[name] for row in rows]]
    }
    counter = np.repeat(np.arange(len(histories)), list(map(len, histories.values())))
    return Readings(list(histories), counter=counter, is_history=True, **columns)


def outcome(monitor, histories, form, at_a_time):
    totals, judged = RunningTotals(monitor), []
    for start in range(0, READINGS, at_a_time):
        part = {number: rows[start : start + at_a_time] for number, rows in enumerate(histories)}
        step = totals.count(as_readings(part, form))
        counts = (np.where(step.is_counted, each, 0) for each in (step.failures, step.trials, step.start))
        columns = (step.rows, step.at, step.skips, step.is_restart, step.has_moved, *counts)
        judged += zip(*(column.tolist() for column in columns), strict=True)
    return sorted(judged), totals.counters["baseline/pace"]


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("collector", [dirty, uneven])
@pytest.mark.parametrize(
    ("form", "keys"),
    [
        ("trials", {}),
        ("successes epoch", {"max_rate": 1e6}),
        ("trials epoch", {"wrap": 32}),
        ("trial_rate epoch", {}),
    ],
)
def test_runs_give_what_single_readings_give(collector, form, keys, seed):
    chance, monitor = random.Random(f"{form} {seed}"), make_monitor(has_history=True, **keys)
    histories = [collector(chance, keys.get("wrap")) for _ in range(COUNTERS)]
    wanted, pace = outcome(monitor, histories, form.split(), at_a_time=1)
    assert len({reading[2] for reading in wanted}) > 1
    for at_a_time in (7, READINGS):
        found, own_pace = outcome(monitor, histories, form.split(), at_a_time)
        assert found == wanted
        assert own_pace == pytest.approx(pace, rel=1e-4)
