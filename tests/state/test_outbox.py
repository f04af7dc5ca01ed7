"""The outbox with floods, which it stores as packs."""

import random
from dataclasses import replace

import pytest

from rarewatch.monitoring.alerts import packing
from rarewatch.monitoring.alerts.packing import FLOOD, PackedAlert, collect_alerts, unpacked
from rarewatch.notify.delivery import Delivery
from tests.notify.alerts import firing, many, resolved
from tests.servers.process import wait_until


def test_a_packed_alert_is_like_the_plain_one():
    plain = [*many(FLOOD), resolved(firing('é\n"')), firing(monitor="other")]
    packed = collect_alerts(iter(plain))
    assert all(isinstance(alert, PackedAlert) for alert in packed)
    assert packed == plain
    assert [(a.fingerprint, a.group, a.state, a.labels) for a in packed] == [
        (a.fingerprint, a.group, a.state, a.labels) for a in plain
    ]
    assert replace(unpacked(packed[7]), page="p") == replace(plain[7], page="p")
    assert packed[-1].pack is not packed[-2].pack


@pytest.mark.parametrize("seed", range(4))
def test_after_any_kill_the_outbox_has_what_was_committed_and_not_sent(
    open_store, location, monkeypatch, seed
):
    monkeypatch.setattr(packing, "FLOOD", 3)
    monkeypatch.setattr(packing, "_PACK_SIZE", 4)
    chance, store = random.Random(seed), open_store(location)
    committed, uncommitted, sent = {}, {}, set()

    def by_key(deliveries):
        return {(each.target, each.alert.labels["link"]): each for each in deliveries}

    for step in range(250):
        action = chance.choice(["poll", "poll", "commit", "commit", "send", "send", "sweep", "kill"])
        if action == "poll":
            links = chance.sample("abcdefgh", chance.randint(1, 8))
            alerts = collect_alerts(replace(firing(link), started_at=step) for link in links)
            deliveries = [Delivery(to, alert) for alert in alerts for to in "xy" if chance.random() < 0.8]
            store.archive("ber").add_deliveries(deliveries)
            uncommitted |= by_key(deliveries)
        elif action == "commit":
            store.archive("ber").commit()
            committed, sent, uncommitted = committed | uncommitted, sent - uncommitted.keys(), {}
        elif action == "send":
            keys = [key for key in committed if chance.random() < 0.7]
            store.outbox.mark_done([committed[key] for key in keys])
            sent.update(keys)
        elif action == "sweep":
            store.outbox.delete_done()
            if not uncommitted:
                committed, sent = {key: each for key, each in committed.items() if key not in sent}, set()
        else:
            store._backend.close()
            store = wait_until(lambda: open_store(location))
            found = by_key(store.outbox.undelivered())
            # What was sent may come again, but never in an older state.
            assert committed.keys() - sent <= found.keys()
            assert found.items() <= committed.items()
            committed, uncommitted, sent = found, {}, set()
