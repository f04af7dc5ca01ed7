import random
from dataclasses import replace

import numpy as np
import pytest

from rarewatch.replay.maintenance import for_all_sources, outside_maintenance
from rarewatch.replay.poll_planner import PollPlanner
from rarewatch.replay.totals import Samples
from rarewatch.settings import Maintenance
from tests.builders import make_monitor
from tests.replay.test_poll_planner import outcome_of, scene


@pytest.mark.parametrize(("kind", "seed"), [("events", 0), ("events", 1), ("counter", 0), ("snapshot", 0)])
def test_skipping_polls_changes_nothing_under_maintenance(kind, seed, monkeypatch):
    (monitor, rows), dice, entries = scene(kind, seed), random.Random(seed), []
    for row in dice.sample(rows, 3):
        start, length = (
            round(row[0] - monitor.every * dice.uniform(0, 3)),
            round(monitor.every * dice.choice([4, 40])),
        )
        match, excludes = dice.choice([(), (("link", "a"),)]), dice.random() < 0.8
        entries.append(Maintenance("Works", start, start + length, match=match, excludes=excludes))
    monitor = replace(monitor, maintenance=tuple(entries))
    quick, _ = outcome_of(monitor, rows)
    monkeypatch.setattr(PollPlanner, "next_poll", lambda self, poll, *_: poll + 1)
    assert quick["maintenance"] and quick == outcome_of(monitor, rows)[0]


@pytest.mark.parametrize(("are_polls", "kept"), [(False, [30, 120, 150]), (True, [30, 60, 150])])
def test_the_search_for_bursts_skips_the_work(are_polls, kept):
    monitor = make_monitor(maintenance=(Maintenance("Works", 60, 120, match=(("link", "a"),)),))
    times = np.tile([30.0, 60, 90, 120, 150], 2)
    samples = Samples(np.repeat([0, 1], 5), times, times, times)
    found = outside_maintenance(monitor, [("a",), ("b",)], samples, are_polls)
    assert found.time.tolist() == [*kept, 30, 60, 90, 120, 150]


def test_a_file_of_many_sources_gets_each_sources_own_entries():
    shared, own = Maintenance("Everywhere", 0, 60), Maintenance("Move", 60, 120)
    east, west = (
        make_monitor(source=source, source_count=2, maintenance=entries)
        for source, entries in (("east", (shared,)), ("west", (shared, own)))
    )
    assert for_all_sources([east, west]).maintenance == (shared, replace(own, match=(("source", "west"),)))
