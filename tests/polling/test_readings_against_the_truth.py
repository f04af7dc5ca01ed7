"""A simulated dirty collector that appends to a table, read in every way, against what really happened."""

import os
import random
from contextlib import closing

import numpy as np
import pytest

from tests.builders import START
from tests.polling.dirty_collector import EVERY, DirtyCollector
from tests.polling.rig import ReadingsRig

SEEDS = int(os.environ.get("RAREWATCH_SEEDS", "1"))
LINKS, PORTS, READINGS, CLEAN = 6, 5, 80, 12
SUMMED = "SELECT * FROM readings WHERE {}"
APART = "SELECT link || port AS link, {} FROM readings WHERE {}"
SLICES = "time >= :start_epoch AND time < :end_epoch"


class Story:
    """The rows of some dirty collectors, and their true counts since the first reading."""

    def __init__(self, chance, form, true_times):
        self.wrap = {"wrap": 32} if "wrap" in form else {}
        self.columns = ("failures", *form.removesuffix(" wrap").split())
        self.rows, self.truth, self.may_lose = [[] for _ in range(READINGS)], {}, {}
        for link, port in np.ndindex(LINKS, PORTS):
            collector = DirtyCollector(chance, START, self.wrap.get("wrap"), has_time=not true_times)
            for number, rows in enumerate(self.rows):
                now = START + EVERY * number
                row = collector.advance(now, disturb=2 <= number < READINGS - CLEAN)
                if not number:
                    first = collector.truth.copy()
                if row:
                    values = (row[name] for name in self.columns)
                    rows.append((now if true_times else row["time"], str(link), str(port), *values))
            self.truth[f"{link}{port}"] = collector.truth - first
            self.may_lose[f"{link}{port}"] = collector.may_lose

    def count(self, database, folder, chance, where, steps, summed=False, **keys):
        """Write the rows, and poll after each of `steps` readings, with restarts. Returns the counts."""
        folder.mkdir()
        query = SUMMED.format(where) if summed else APART.format(", ".join(("time", *self.columns)), where)
        keys |= {"lag": "0s", "backfill": "2h"} if where == SLICES else {}
        keys = {"windows": ["all"], "alerts": [], "gone_after": "1h"} | self.wrap | keys
        rig = ReadingsRig(database, folder, self.columns, query=query, sum_over=["port"], **keys)
        if not summed:
            del rig.keys["sum_over"]
        database.execute("DELETE FROM readings")
        with closing(rig):
            written = 0
            while written < READINGS:
                rows = self.rows[written : written + chance.choice(steps)]
                if steps == [1] and where != SLICES:
                    database.execute("DELETE FROM readings")
                rig.insert(*chance.sample(flat := [row for own in rows for row in own], len(flat)))
                written += len(rows)
                rig.now = START + EVERY * (written - 1) + 1
                if chance.random() < 0.1:
                    rig.restart()
                assert rig.poll(0).health.up
            assert not rig.snapshot.stale.any()
            return rig.counts()

    def check(self, counts):
        assert counts.keys() == self.truth.keys()
        lost = {link: self.truth[link] - counted for link, counted in counts.items()}
        for link, own in lost.items():
            assert ((own >= 0) & (own <= self.may_lose[link])).all(), f"lost {own} of {link}"


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("form", ["trials", "successes epoch", "trials wrap"])
def test_slices_and_several_rows_and_one_row_agree_with_each_other_and_the_truth(
    sqlite, tmp_path, form, seed
):
    chance = random.Random(f"{form} {seed}")
    story = Story(chance, form, true_times=True)

    def count(name, *arguments, **keys):
        return story.count(sqlite, tmp_path / name, chance, *arguments, **keys)

    wanted = count("one row a poll", "1", [1])
    story.check(wanted)
    assert any((story.truth[link] != counted).any() for link, counted in wanted.items())
    assert count("several rows a poll", "1", [2, 3, 20]) == wanted
    assert count("one backfill", SLICES, [READINGS]) == wanted
    assert count("uneven slices", SLICES, [1, 2, 9, 30], windows=["all", "4h", "day"]) == wanted
    sums = {
        str(link): tuple(sum(np.array(wanted[f"{link}{port}"]) for port in range(PORTS)))
        for link in range(LINKS)
    }
    assert count("summed polls", "1", [2, 3, 20], summed=True) == sums
    assert count("summed slices", SLICES, [1, 9, 30], summed=True) == sums


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("where", ["1", SLICES])
def test_rows_with_wrong_times_invent_nothing(sqlite, tmp_path, where, seed):
    chance = random.Random(f"wrong times {seed}")
    story = Story(chance, "trials epoch", true_times=False)
    story.check(story.count(sqlite, tmp_path / "rig", chance, where, [1, 2, 5]))
