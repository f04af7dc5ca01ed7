from dataclasses import replace

import pytest

from rarewatch.monitoring.alerts.alert import Alert, EndReason
from rarewatch.monitoring.alerts.messages import active_alerts
from rarewatch.notify.delivery import Delivery
from rarewatch.shard import Shard
from rarewatch.state.backend import open_backend
from rarewatch.state.periods import read_periods
from tests.builders import DAY, HOUR, START, Bench, make_monitor
from tests.servers.process import wait_until

FIRING = Alert(
    {"alertname": "RarewatchBreach", "monitor": "m", "link": "é"}, {"summary": "x"}, "firing", 1.5, "p"
)
RESOLVED = replace(FIRING, state="resolved", ended_at=2.5, reason=EndReason.SERIES_GONE)


@pytest.fixture
def reopen(open_store, location):
    def reopen_(store):
        store.close()
        return wait_until(lambda: open_store(location))

    return reopen_


def test_a_restart_keeps_windows_alerts_and_closed_periods(open_store, location, reopen):
    store, monitor = open_store(location), make_monitor(windows=["1h", "day"], every=600.0)
    now = START + DAY - HOUR
    for poll in range(10):
        bench = Bench(monitor, now + 600 * poll, store.archive("links"))
        snapshot = bench.poll(now + 600 * poll, {"a": (10**21 * poll, 10**23 * poll + poll)})
        bench.tracker.save()
        store.commit(bench.archive)
        store = reopen(store)
    assert bench.counts("1h") == {"a": (6 * 10**21, 6 * 10**23 + 6)}
    assert bench.counts("day") == {"a": (3 * 10**21, 3 * 10**23 + 3)}
    assert {
        a.labels["window"]: a.started_at for a in active_alerts(snapshot) if "Breach" in str(a.labels)
    } == {
        "1h": now + 600,
        "day": START + DAY + 600,
    }
    (period,) = read_periods(open_backend(location, Shard()))
    assert (period.start, period.keys, period.trials.tolist()) == (START, [("a",)], [6 * 10**23 + 6])


def test_nothing_is_stored_without_a_commit(open_store, location, reopen):
    store = open_store(location)
    store.archive("m").put("head", {"at": 1})
    store.archive("m").add_deliveries([Delivery("hook", FIRING)])
    store = reopen(store)
    assert (store.monitors(), store.outbox.undelivered()) == (set(), [])


def test_a_poll_that_breaks_off_leaves_no_part_behind(open_store, location):
    archive = open_store(location).archive("m")
    archive.put("head", {"at": 1})
    with pytest.raises(MemoryError), archive.atomic():
        archive.put("head", {"at": 2})
        archive.put("bucket", {})
        raise MemoryError
    archive.commit()
    assert (archive.get("head"), archive.get("bucket")) == ({"at": 1}, None)


def test_the_outbox_keeps_each_alerts_latest_state_until_it_is_delivered(open_store, location, reopen):
    store = open_store(location)
    first, other, second = Delivery("a", FIRING), Delivery("b", FIRING), Delivery("a", RESOLVED)
    for deliveries in ([first, other], [second]):
        store.archive("m").add_deliveries(deliveries)
        store.commit(store.archive("m"))
    store.outbox.mark_done([first])
    store = reopen(store)
    assert store.outbox.undelivered() == [other, second]
    store.outbox.mark_done(store.outbox.undelivered()[:1])
    assert reopen(store).outbox.undelivered() == [second]


def test_sweeping_a_delivered_state_spares_a_newer_one(open_store, location, reopen):
    store, first = open_store(location), Delivery("a", FIRING)
    store.archive("m").add_deliveries([first])
    store.commit(store.archive("m"))
    store.outbox.mark_done([first])
    store.archive("m").add_deliveries([Delivery("a", RESOLVED)])
    store.commit(store.archive("m"))
    assert reopen(store).outbox.undelivered() == [Delivery("a", RESOLVED)]


def test_after_a_restart_sweeping_an_old_delivery_spares_a_newer_one(open_store, location, reopen):
    store = open_store(location)
    store.archive("m").add_deliveries([Delivery("a", FIRING)])
    store.commit(store.archive("m"))
    store = reopen(store)
    store.outbox.mark_done(store.outbox.undelivered())
    store.archive("m").add_deliveries([Delivery("a", RESOLVED)])
    store.commit(store.archive("m"))
    assert reopen(store).outbox.undelivered() == [Delivery("a", RESOLVED)]


def test_deliveries_keep_their_order_across_restarts(open_store, location, reopen):
    store, deliveries = open_store(location), [Delivery(target, FIRING) for target in "dcba"]
    for some in (deliveries[:2], deliveries[2:]):
        store.archive("m").add_deliveries(some)
        store.commit(store.archive("m"))
        store = reopen(store)
    assert store.outbox.undelivered() == deliveries
