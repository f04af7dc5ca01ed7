"""Simulated dirty collectors through the real poller, against the counts that really happened."""

import os
import random

import numpy as np
import pytest

from rarewatch.monitoring.quality_text import quality_notes
from tests.polling.dirty_collector import EVERY, GLITCHES, DirtyCollector

SEEDS = int(os.environ.get("RAREWATCH_SEEDS", "1"))
SERIES, POLLS, CLEAN_POLLS = 100, 150, 12


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize(
    "form", ["trials", "successes", "trials epoch", "trials time", "trials epoch time", "trials wrap"]
)
def test_nothing_is_invented_and_only_the_polls_beside_a_restart_or_a_drop_are_lost(counters, form, seed):
    chance, wrap = random.Random(f"{form} {seed}"), 32 if "wrap" in form else None
    columns = ("failures", *form.removesuffix(" wrap").split())
    rig = counters(columns, windows=["all"], alerts=[], gone_after="1h", **({"wrap": wrap} if wrap else {}))
    collectors = {
        str(number): DirtyCollector(chance, rig.now, wrap, "time" in form) for number in range(SERIES)
    }
    start, in_metrics = {}, 0

    def losses_in_metrics():
        return rig.snapshot.health.counter_resets + sum(rig.skipped.values())

    for poll in range(POLLS):
        disturb = 2 <= poll < POLLS - CLEAN_POLLS
        rows = {link: each.advance(rig.now + EVERY, disturb) for link, each in collectors.items()}
        if disturb and chance.random() < 0.1:
            in_metrics += losses_in_metrics()
            rig.restart()
        rig.read({link: tuple(row[name] for name in columns) for link, row in rows.items() if row})
        for link, counted in rig.counts().items():
            truth = collectors[link].truth - start.setdefault(link, collectors[link].truth.copy())
            assert (counted <= truth).all(), f"invented in poll {poll} of {link}"

    counts, losing = rig.counts(), 0
    for row, (link,) in enumerate(rig.snapshot.keys):
        lost = collectors[link].truth - start[link] - np.array(counts[link])
        assert (lost <= collectors[link].may_lose).all(), f"lost {lost} of {link}"
        if lost.any():
            losing += 1
            assert {note.incident.kind for note in quality_notes(rig.snapshot, row)} & {"restart", "skipped"}
    assert 0 < losing <= in_metrics + losses_in_metrics()
    assert not rig.snapshot.stale.any()
    wanted = {*GLITCHES, "jump", "restart", "member leaves"}
    if wrap:
        wanted -= {"member away", "replica", "member leaves"}
    assert set().union(*(each.seen for each in collectors.values())) == wanted
