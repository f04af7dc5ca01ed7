import time
from dataclasses import replace
from datetime import datetime
from types import SimpleNamespace

import httpx
import pytest

from rarewatch.notify.senders import alertmanager as sending
from rarewatch.notify.senders import http as endpoint
from rarewatch.settings import Receiver
from tests.notify.alerts import EXTERNAL_URL, firing, many, members, resolved
from tests.servers.alertmanager import Alertmanager
from tests.servers.process import wait_until


def seconds_left(posted):
    return datetime.fromisoformat(posted["endsAt"]).timestamp() - time.time()


def posted_states(server, link):
    return [
        "firing" if seconds_left(alert) > 0 else "resolved"
        for payload in list(server.payloads)
        for alert in payload
        if alert["labels"]["link"] == link
    ]


def test_alert_fires_and_resolves(daemon, alertmanager):
    rarewatch = daemon(members(alertmanager), hold_for=3600)
    alert = firing('a"\n<b>é')
    assert rarewatch.deliver(alert)
    [held] = alertmanager.alerts()
    assert (held["labels"], held["annotations"]) == (alert.labels, alert.annotations)
    assert held["generatorURL"] == f"{EXTERNAL_URL}/{alert.page}"
    assert 3500 < seconds_left(held) <= 3600
    wait_until(lambda: alertmanager.notifications("firing"))
    assert rarewatch.deliver(resolved(alert))
    assert not alertmanager.alerts()
    [ended] = wait_until(lambda: alertmanager.notifications("resolved"))
    assert ended["annotations"]["reason"] == "now compliant"


def test_resends_keep_an_alert_alive_and_fresh_which_expires_without_them(daemon, alertmanager):
    rarewatch = daemon(members(alertmanager), resend_interval=0.2, hold_for=4)
    alert = firing()
    assert rarewatch.deliver(alert)
    rarewatch.firing = {alert.fingerprint: replace(alert, annotations={"summary": "fresh"})}
    time.sleep(5)
    assert [held["annotations"] for held in alertmanager.alerts()] == [{"summary": "fresh"}]
    assert [each["status"] for each in alertmanager.notifications()] == ["firing"]
    rarewatch.notifier.stop(1)
    wait_until(lambda: alertmanager.notifications("resolved"))


def test_restarted_alertmanager_learns_what_fires(daemon, alertmanager):
    rarewatch = daemon(members(alertmanager), resend_interval=0.3, hold_for=600)
    stays, ends = many(2)
    assert rarewatch.deliver(stays, ends)
    alertmanager.stop()
    assert not rarewatch.deliver(resolved(ends))
    alertmanager.start()
    wait_until(lambda: alertmanager.alerts() and not rarewatch.outbox)
    assert [held["labels"] for held in alertmanager.alerts()] == [stays.labels]


@pytest.mark.parametrize("skew", [1.5, 30, 3600, -3600])
def test_wrong_clock_neither_expires_an_alert_nor_loses_its_resolve(daemon, alertmanager, monkeypatch, skew):
    clock = SimpleNamespace(time=lambda: time.time() + skew)
    monkeypatch.setattr(sending, "time", clock)
    monkeypatch.setattr(endpoint, "time", clock)
    alert = replace(firing(), started_at=clock.time())
    assert daemon(members(alertmanager)).deliver(alert)
    assert len(alertmanager.alerts()) == 1
    # Another run of `once`, which has yet to learn of the skew.
    assert daemon(members(alertmanager)).deliver(replace(resolved(alert), ended_at=clock.time()))
    assert not alertmanager.alerts()


def test_repeated_resolve_ends_an_alert_that_a_late_request_revived(daemon, alertmanager):
    rarewatch = daemon(members(alertmanager), resend_interval=1, hold_for=600)
    alert = firing()
    assert rarewatch.deliver(alert)
    late = [{key: alertmanager.alerts()[0][key] for key in ("labels", "startsAt", "endsAt")}]
    assert rarewatch.deliver(resolved(alert))
    httpx.post(f"{alertmanager.url}/api/v2/alerts", json=late, trust_env=False).raise_for_status()
    wait_until(lambda: not alertmanager.alerts())


def test_two_members_and_two_replicas_notify_once_and_survive_a_member(daemon, webhook, tmp_path):
    first = Alertmanager(tmp_path / "first", webhook, peers=[])
    second = Alertmanager(tmp_path / "second", webhook, peers=[first])
    try:
        first.start(), second.start()
        wait_until(lambda: first.members() == second.members() == 2)
        replicas = [daemon(members(first, second)) for _ in range(2)]
        for replica in replicas:
            assert replica.deliver(firing("a"))
        assert len(first.alerts()) == len(second.alerts()) == 1
        wait_until(webhook.alerts)
        time.sleep(4)
        assert len(webhook.alerts()) == 1
        first.stop()
        assert not replicas[0].deliver(firing("b"))
        wait_until(lambda: webhook.alerts(link="b"))
    finally:
        first.close(), second.close()


def test_ten_thousand_alerts_fire_and_resolve(daemon, tmp_path):
    server = Alertmanager(tmp_path, group_by=["alertname"])
    try:
        rarewatch = daemon(members(server.start()), deadline=60)
        alerts = many(10_000)
        assert rarewatch.deliver(*alerts)
        assert len(server.alerts()) == 10_000
        assert rarewatch.deliver(*map(resolved, alerts))
        assert not server.alerts()
        assert not rarewatch.outbox
    finally:
        server.close()


def test_refused_alert_does_not_lose_its_batch(daemon, alertmanager):
    rarewatch = daemon(members(alertmanager))
    assert not rarewatch.deliver(*many(5), replace(firing("poison"), annotations={"rows": 7}), firing("last"))
    assert len(alertmanager.alerts()) == 6
    assert (rarewatch.status().dropped, rarewatch.outbox) == (1, {})


def test_server_that_refuses_everything_costs_no_alert(daemon, webhook):
    webhook.answer = lambda request: 400
    rarewatch = daemon(members(webhook))
    assert not rarewatch.deliver(firing())
    assert (rarewatch.status().dropped, len(rarewatch.outbox)) == (0, 1)


@pytest.mark.parametrize("suffix", ["", "/", "/api/v2/alerts", "/api/v2/alerts/"])
def test_url_may_have_a_prefix_and_the_api_path(daemon, webhook, suffix):
    assert daemon(Receiver("alertmanager", (webhook.url + suffix,))).deliver(firing())
    assert webhook.requests[0].path == "/hook/api/v2/alerts"


def test_flush_waits_for_the_first_resend_which_obeys_match(daemon, webhook):
    alerts = [*many(600), firing("other", severity="info")]
    rarewatch = daemon(members(webhook, match={"severity": "critical"}), firing=lambda: alerts)
    assert rarewatch.deliver()
    assert [len(payload) for payload in webhook.payloads] == [256, 256, 88]
    assert not rarewatch.done


@pytest.mark.parametrize("place", [0, 255, 256, 300, 999])
def test_resend_under_way_never_undoes_a_resolve(daemon, webhook, place):
    alerts = many(1000)

    def old_picture():
        for number, alert in enumerate(alerts):
            if number == 260:
                rarewatch.poll(resolved(alerts[place]))
            yield alert

    rarewatch = daemon(members(webhook), firing=old_picture)
    assert rarewatch.deliver()
    assert posted_states(webhook, f"link-{place}")[-1] == "resolved"
    assert sum(map(len, webhook.payloads)) >= 1000


def test_resolve_is_repeated_five_times(daemon, webhook):
    rarewatch = daemon(members(webhook), resend_interval=0.05, hold_for=600)
    rarewatch.poll(resolved(firing("a")), firing("b"))
    rarewatch.notifier.start()
    wait_until(lambda: len(posted_states(webhook, "b")) > 12)
    assert posted_states(webhook, "a") == ["resolved"] * 6


@pytest.mark.parametrize("submitted", [True, False])
def test_repeated_resolve_never_ends_an_alert_that_fired_again(daemon, webhook, submitted):
    rounds = []

    def picture():
        rounds.append(list(rarewatch.firing.values()))
        if len(rounds) == 3:
            if submitted:
                rarewatch.poll(again)
            else:
                rarewatch.firing = {again.fingerprint: again}
        return rounds[-1]

    again = firing()
    rarewatch = daemon(members(webhook), firing=picture, resend_interval=0.05, hold_for=600)
    rarewatch.poll(resolved(firing()))
    rarewatch.notifier.start()
    wait_until(lambda: len(rounds) > 10)
    states = posted_states(webhook, "ams-1")
    # The resolve itself, and its repeats in the rounds that began before the alert fired again.
    assert states.index("firing") == (2 if submitted else 3)
    assert set(states[states.index("firing") :]) == {"firing"}


def test_failure_to_list_the_firing_alerts_stops_no_delivery(daemon, webhook, caplog):
    def broken():
        raise RuntimeError("no picture")

    rarewatch = daemon(members(webhook), firing=broken)
    rarewatch.poll(firing())
    assert not rarewatch.notifier.flush(20)
    assert posted_states(webhook, "ams-1") == ["firing"]
    assert "no picture" in caplog.text
