"""Leaving out polls changes nothing."""

import random

import pytest

from rarewatch.cli.results import series_documents
from rarewatch.replay.findings import findings
from rarewatch.replay.poll_planner import PollPlanner
from rarewatch.replay.run import run
from tests.builders import DAY, HOUR, START, make_monitor, make_rule, make_window
from tests.replay.histories import feed_of


def scene(kind, seed):
    """A few rows in clusters, some of them bad, over some hundreds of polls."""
    dice, way = random.Random(seed), kind
    kind = "counter" if way in ("history", "sums") else kind
    every = dice.choice([1.5, 60.0, HOUR, 5000.0, 6 * HOUR, 6 * HOUR])
    rolling = [f"{round(every * dice.choice(polls))}s" for polls in ([2, 3, 4.4], [20, 110.5])]
    names = (
        ["snapshot"]
        if kind == "snapshot"
        else dice.sample([*rolling, "all", "day", "week"], dice.randint(1, 3))
    )

    def waits():
        return {name: every * dice.choice([0, 0, 2, 6.5]) for name in ("pending_for", "keep_firing_for")}

    rules = [make_rule(when, name, **waits()) for name in names for when in ("breach", "unproven")]
    rules += [
        make_rule("stale", **waits()),
        make_rule("missing", **waits()),
        *[make_rule("surge", **waits())] * (kind != "snapshot"),
    ]
    monitor = make_monitor(
        kind=kind,
        has_history=way != kind,
        **({"labels": (), "sum_over": ("link",)} if way == "sums" else {}),
        every=every,
        windows=list(map(make_window, names)),
        rules=tuple(rules),
        lag=dice.choice([0.0, 0.1, 30.0]),
        stale_after=every * dice.choice([1.5, 3, 10]),
        forget_after=every * dice.choice([5, 50]),
        gone_after=dice.choice([None, None, every * 7]),
        timezone=dice.choice(["UTC", "Asia/Kathmandu"]),
    )
    rows, time, totals = [], START - 10 * every, {}
    for _ in range(14):
        time += every * dice.choice([0.3, 1, 1, 1, 2, 4, 12, 30, 170 if len(rows) % 3 == 0 else 1])
        for link in dice.sample("abc", dice.randint(1, 3)):
            failures, trials = dice.choice([(0, 0), (0, 10), (0, 10**5), (40, 1000), (None, 5)])
            if kind == "counter" and failures is not None:
                old = totals.get(link, (0, 0))
                failures, trials = totals[link] = old[0] + failures, old[1] + trials
            rows.append((time, link, failures, trials))
    return monitor, rows


def outcome_of(monitor, rows):
    feed, polls = feed_of(monitor, rows), []
    outcome = run(feed, polls.append)
    return {"series": list(series_documents([outcome.snapshot])), **findings(feed, outcome, None)}, len(polls)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        *(("events", seed) for seed in range(16)),
        *((k, s) for k in ("counter", "snapshot", "history", "sums") for s in range(4)),
    ],
)
def test_skipping_gives_what_polling_every_time_gives(kind, seed, monkeypatch):
    quick, _ = outcome_of(*scene(kind, seed))
    monkeypatch.setattr(PollPlanner, "next_poll", lambda self, poll, *_: poll + 1)
    thorough, polls = outcome_of(*scene(kind, seed))
    assert polls == thorough["polls"]
    assert quick == thorough


@pytest.mark.parametrize(("silence", "remembered"), [(30, True), (44, True), (48, False)])
def test_a_silent_series_leaves_and_is_forgotten_on_time(silence, remembered, monkeypatch):
    monitor = make_monitor(kind="events", every=6.0 * HOUR, windows=["all"], forget_after=10.0 * DAY)
    rows = [(START, "a", 0, 100), (START + silence * DAY, "a", 0, 1)]
    quick, _ = outcome_of(monitor, rows)
    monkeypatch.setattr(PollPlanner, "next_poll", lambda self, poll, *_: poll + 1)
    assert quick == outcome_of(monitor, rows)[0]
    assert quick["series"][0]["trials"] == (101 if remembered else 1)


@pytest.mark.parametrize("kind", ["events", "counter", "snapshot"])
def test_ten_silent_years_at_a_poll_a_second_take_a_few_polls(kind):
    windows = ["snapshot"] if kind == "snapshot" else ["1h", "30d", "day", "all"]
    rows = [(START, "a", 1, 10), (START + 3650 * DAY, "a", 2, 20)]
    found, polls = outcome_of(make_monitor(kind=kind, every=1.0, windows=windows), rows)
    assert found["polls"] == 3650 * DAY + 1
    assert polls < 100
