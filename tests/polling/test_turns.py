import threading
from time import monotonic
from types import SimpleNamespace

import pytest

from rarewatch.polling.turns import Turns
from tests.servers.process import wait_until


class Stub:
    """Stands for a poller, and records the thread of each of its polls."""

    monitor = SimpleNamespace(id="m")

    def __init__(self, work=lambda: None):
        self.work, self.threads, self.counted = work, [], threading.Event()

    def poll_with_pauses(self):
        self.threads.append(threading.get_ident())
        self.work()
        yield
        self.counted.set()


def test_quick_polls_share_a_thread_even_after_one_that_fails(monkeypatch):
    monkeypatch.setattr("rarewatch.polling.turns.LONGEST_WAIT", 60)
    group = [Stub(), Stub(lambda: 1 / 0), Stub()]
    turns = Turns()
    for _ in range(2):
        turns.poll(group)
    assert len(group[0].threads) == 2 and all(each.threads == group[0].threads for each in group)


def test_polls_that_hang_hold_up_no_other_and_are_not_started_twice():
    released, turns = threading.Event(), Turns()
    *hanging, quick = group = [Stub(released.wait), Stub(released.wait), Stub()]
    try:
        turns.poll(group)
        wait_until(lambda: quick.threads)
        wait_until(lambda: turns.poll(group) or len(quick.threads) > 1)
        assert [len(each.threads) for each in hanging] == [1, 1]
    finally:
        released.set()
    wait_until(lambda: turns.poll(group) or all(len(each.threads) > 1 for each in hanging))


def test_a_group_runs_its_queries_before_it_counts(monkeypatch):
    monkeypatch.setattr("rarewatch.polling.turns.LONGEST_WAIT", 60)
    first, seen = Stub(), []
    Turns().poll([first, last := Stub(lambda: seen.append(first.counted.is_set()))])
    assert seen == [False] and first.counted.is_set() and last.counted.is_set()


def test_a_result_is_counted_while_a_later_query_hangs():
    released = threading.Event()
    try:
        Turns().poll([quick := Stub(), hanging := Stub(released.wait)])
        wait_until(quick.counted.is_set)
        assert not hanging.counted.is_set()
    finally:
        released.set()


@pytest.mark.parametrize(("denominator", "pauses"), [("trials", 1), ("trial_rate", 0)])
def test_a_reading_waits_only_if_its_trials_do_not_come_from_the_time(counters, denominator, pauses):
    rig = counters(("failures", denominator))
    rig.read((0, 1000))
    assert len(list(rig.manager.pollers["m"].poll_with_pauses())) == pauses


@pytest.mark.parametrize("trouble", ["a reload", "a long wait"])
def test_trouble_during_the_pause_drops_the_result_and_polls_again(counters, monkeypatch, trouble):
    rig = counters()
    rig.read((0, 0))
    poller = rig.manager.pollers["m"]
    rig.database.execute("UPDATE counters SET failures = 1, trials = 100")
    next(steps := poller.poll_with_pauses())
    if trouble == "a reload":
        poller.reconfigure(poller.monitor, poller.source)
    else:
        monkeypatch.setattr(
            "rarewatch.polling.poller.time", SimpleNamespace(monotonic=lambda: monotonic() + 6)
        )
    rig.database.execute("UPDATE counters SET failures = 3, trials = 200")
    rig.now += 30
    list(steps)
    assert rig.counts() == {"a": (3, 200)}


def test_the_threads_of_a_busy_moment_end():
    released, before = threading.Event(), set(threading.enumerate())
    try:
        Turns().poll(group := [Stub(released.wait) for _ in range(40)])
        wait_until(lambda: all(each.threads for each in group))
    finally:
        released.set()
    wait_until(lambda: len(set(threading.enumerate()) - before) < 20)


def test_a_thread_that_cannot_start_is_an_error(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with pytest.raises(RuntimeError, match="can't start"):
        Turns().poll([Stub()])


def test_polls_are_dropped_in_silence_once_the_process_is_ending(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    Turns().poll([stub := Stub()])
    assert stub.threads == []
