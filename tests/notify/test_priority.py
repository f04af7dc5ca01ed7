"""The order of delivery: the most urgent first, and monitors in turn."""

import random
from dataclasses import replace

import pytest

from rarewatch.notify.backlog import Backlog
from rarewatch.notify.delivery import Delivery
from rarewatch.notify.retries import PATIENCE
from tests.notify.alerts import EXTERNAL_URL, firing, hook, members, resolved, service
from tests.servers.process import wait_until

PAGE = firing("page", monitor="other")


def flood(count, severity="critical", monitor="ber"):
    return [firing(f"link-{number}", severity=severity, monitor=monitor) for number in range(count)]


def links(payload):
    """Of a webhook's payload or of an Alertmanager's."""
    return [
        alert["labels"]["link"] for alert in (payload if isinstance(payload, list) else payload["alerts"])
    ]


def one_at_a_time(alerts):
    backlog, order = Backlog(), []
    for alert in alerts:
        backlog.put(Delivery("hook", alert))
    while batch := backlog.first(1):
        backlog.end_turn(batch)
        order += [each.alert for each in backlog.remove(batch)]
    return order


@pytest.mark.parametrize("urgent", ["critical", "page", "P1", "error"])
def test_whatever_may_page_goes_before_warnings_and_those_before_tickets(urgent):
    alerts = [firing(severity=severity) for severity in ("ticket", "info", "Warning", urgent)]
    assert [a.labels["severity"] for a in one_at_a_time(alerts)] == [urgent, "Warning", "ticket", "info"]


def test_a_page_goes_before_its_own_monitors_resolves():
    assert one_at_a_time([*map(resolved, flood(5)), page := firing("page")])[0] is page


@pytest.mark.parametrize("seed", range(20))
def test_any_mix_is_sent_by_severity_in_turns_with_only_the_latest_states(seed):
    chance, ranks = random.Random(seed), ["critical", "warning", "info"]
    alerts = [
        firing(str(chance.randrange(20)), monitor=chance.choice("aaaabc"), severity=chance.choice(ranks))
        for _ in range(200)
    ]
    alerts = [chance.choice([alert, resolved(alert)]) for alert in alerts]
    order = one_at_a_time(alerts)
    assert sorted(map(id, order)) == sorted({alert.fingerprint: id(alert) for alert in alerts}.values())
    places = []
    for at, alert in enumerate(order):
        turn = sum(other.group[::3] == alert.group[::3] for other in order[:at])
        places.append((ranks.index(alert.labels["severity"]), turn))
    assert places == sorted(places)


@pytest.mark.parametrize("severity", ["warning", "critical"])
@pytest.mark.parametrize("receiver", [hook, members])
def test_a_page_that_comes_during_a_flood_leads_the_next_request(daemon, webhook, receiver, severity):
    rarewatch = daemon(receiver(webhook))
    webhook.answer = lambda request: (len(webhook.requests) == 1 and rarewatch.poll(PAGE), 200)[1]
    assert rarewatch.deliver(*flood(1000, severity))
    assert links(webhook.payloads[1])[0] == "page"


@pytest.mark.parametrize("severity", ["warning", "critical"])
def test_an_incident_service_gets_the_page_next(daemon, hosted, severity):
    rarewatch = daemon(service("pagerduty://key@token"))
    hosted.answer = lambda request: (len(hosted.requests) == 1 and rarewatch.poll(PAGE), 202)[1]
    rarewatch.poll(*flood(100, severity))
    rarewatch.notifier.start()
    wait_until(lambda: len(hosted.payloads) >= 2)
    assert hosted.payloads[1]["dedup_key"] == f"rarewatch-{PAGE.fingerprint}"


@pytest.mark.parametrize("severity", ["ticket", "critical"])
def test_a_chat_message_about_a_flood_spells_out_another_monitors_page(daemon, webhook, severity):
    assert daemon(service(f"json://127.0.0.1:{webhook.port}")).deliver(*flood(100, severity), PAGE)
    assert "link=page" in webhook.payloads[0]["message"]


def test_a_new_receiver_hears_of_the_page_first(daemon, webhook):
    rarewatch = daemon()
    rarewatch.poll(*flood(1500, "warning"), PAGE)
    rarewatch.notifier.reconfigure([hook(webhook)], EXTERNAL_URL)
    assert rarewatch.deliver()
    assert (links(webhook.payloads[0])[0], len(webhook.alerts())) == ("page", 1501)


@pytest.mark.parametrize("status", [500, 503, 429])
def test_a_page_that_is_tried_again_keeps_its_place_before_warnings(daemon, webhook, status):
    webhook.fail(status, status)
    assert daemon(hook(webhook)).deliver(*flood(300, "warning"), PAGE)
    assert links(webhook.payloads[0])[0] == "page"


def test_after_a_long_failure_at_most_one_request_goes_before_the_page(daemon, webhook):
    webhook.fail(*[500] * (PATIENCE + 2))
    rarewatch = daemon(hook(webhook))
    rarewatch.poll(*flood(300, "warning"), PAGE)
    wait_until(rarewatch.deliver)
    assert "page" in links(webhook.payloads[0]) + links(webhook.payloads[1])


def test_pages_that_break_the_receiver_hold_up_no_warning_for_ever(daemon, webhook):
    webhook.answer = lambda request: 500 if "page" in links(request.payload) else 200
    rarewatch = daemon(hook(webhook))
    rarewatch.poll(PAGE, firing("page"), *flood(300, "warning"))
    wait_until(lambda: not rarewatch.deliver() and len(webhook.alerts()) == 300)
    assert rarewatch.status().backlog == 2


def test_resends_go_by_severity_and_in_turns(daemon, webhook):
    rarewatch = daemon(members(webhook))
    rarewatch.firing = dict(enumerate([*flood(600, "warning"), *flood(600), PAGE]))
    assert rarewatch.deliver()
    severities = [alert["labels"]["severity"] for payload in webhook.payloads for alert in payload]
    assert severities == ["critical"] * 601 + ["warning"] * 600
    assert "page" in links(webhook.payloads[0])


@pytest.mark.parametrize("is_new", [False, True], ids=["behind resends", "behind new alerts"])
def test_a_page_is_repeated_on_time_while_a_flood_is_still_on_its_way(daemon, webhook, is_new):
    rarewatch, alerts = daemon(members(webhook), resend_interval=1e-6), flood(2000)
    rarewatch.poll(*alerts if is_new else ())
    rarewatch.firing = dict(enumerate([*alerts, PAGE]))
    rarewatch.notifier.start()
    wait_until(lambda: len(webhook.payloads) >= 6)
    assert sum("page" in links(payload) for payload in webhook.payloads[:6]) >= 3


def test_an_alert_that_ends_during_a_round_is_not_resent_as_firing(daemon, webhook):
    rarewatch, alerts = daemon(members(webhook)), flood(1000)
    rarewatch.firing = {alert.fingerprint: alert for alert in alerts}
    ended = replace(resolved(alerts[-1]), annotations={"reason": "over"})
    webhook.answer = lambda request: (len(webhook.requests) == 1 and rarewatch.poll(ended), 200)[1]
    assert rarewatch.deliver()
    sent = [a["annotations"] for payload in webhook.payloads for a in payload if a["labels"] == ended.labels]
    assert sent == [{"reason": "over"}]
