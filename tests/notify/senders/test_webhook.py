import base64
import gc
import time
from dataclasses import replace
from email.utils import formatdate

import httpx
import pytest

from rarewatch.notify.retries import Retries
from rarewatch.notify.senders.base import SendError
from rarewatch.settings import BasicAuth
from tests.notify.alerts import EXTERNAL_URL, firing, hook, many, members, resolved
from tests.servers.process import wait_until
from tests.servers.receivers import Reply, Webhook


def links(server):
    return [alert["labels"]["link"] for alert in server.alerts()]


def test_payload_is_version_4(daemon, webhook):
    rarewatch = daemon(hook(webhook))
    alert = replace(firing('a"\n<b>é'), started_at=1767225600.0, page="monitors/ber")
    assert rarewatch.deliver(alert)
    assert rarewatch.deliver(replace(resolved(alert), ended_at=1767225660.5))
    fired, ended = webhook.payloads
    assert fired["alerts"] == [
        {
            "status": "firing",
            "labels": alert.labels,
            "annotations": alert.annotations,
            "startsAt": "2026-01-01T00:00:00Z",
            "endsAt": "0001-01-01T00:00:00Z",
            "generatorURL": "https://rarewatch.example.net/monitors/ber",
            "fingerprint": alert.fingerprint,
        }
    ]
    assert (fired["version"], fired["status"], fired["externalURL"]) == ("4", "firing", EXTERNAL_URL)
    assert (ended["status"], ended["groupKey"]) == ("resolved", fired["groupKey"])
    assert ended["alerts"][0]["endsAt"] == "2026-01-01T00:01:00.500Z"


def test_payload_has_the_keys_of_a_real_alertmanagers(daemon, webhook, alertmanager):
    assert daemon(hook(webhook), members(alertmanager)).deliver(firing())
    real, ours = wait_until(lambda: alertmanager.webhook.payloads)[0], webhook.payloads[0]
    assert ours.keys() <= real.keys()
    assert real.keys() - ours.keys() <= {"notification_reason"}
    assert ours["alerts"][0].keys() == real["alerts"][0].keys()


def test_one_recovery_does_not_close_the_group_of_another_alert(daemon, webhook):
    rarewatch = daemon(hook(webhook))
    first, second = many(2)
    assert rarewatch.deliver(first, second)
    assert rarewatch.deliver(resolved(first))
    both, one = webhook.payloads
    assert "link" not in both["commonLabels"]
    assert both["groupKey"] != one["groupKey"]


def test_ten_thousand_alerts_go_in_batches_and_in_order(daemon, webhook):
    rarewatch = daemon(hook(webhook))
    assert rarewatch.deliver(*many(10_000))
    assert links(webhook) == [f"link-{number}" for number in range(10_000)]
    assert len(webhook.payloads) == 100
    assert (rarewatch.status().sent, rarewatch.outbox) == (10_000, {})


@pytest.mark.parametrize("failure", [301, 401, 403, 404, 408, 410, 429, 500, 502, 503, 599, "close"])
def test_passing_failure_is_retried(daemon, webhook, failure):
    webhook.fail(failure, failure)
    rarewatch = daemon(hook(webhook))
    assert rarewatch.deliver(firing())
    status = rarewatch.status()
    assert (status.sent, status.errors, status.dropped, status.backlog, status.error) == (1, 2, 0, 0, None)
    assert links(webhook) == ["ams-1"]


@pytest.mark.parametrize("refusal", [400, 413, 422])
def test_poisoned_alert_is_dropped_aloud_and_its_batch_arrives(daemon, webhook, caplog, refusal):
    webhook.answer = lambda request: refusal if "'link-37'" in str(request.payload) else 200
    rarewatch = daemon(hook(webhook))
    assert not rarewatch.deliver(*many(100))
    assert links(webhook) == [f"link-{number}" for number in range(100) if number != 37]
    assert (rarewatch.status().dropped, rarewatch.outbox) == (1, {})
    assert "link=link-37" in caplog.text
    assert len(webhook.requests) < 40


def test_alert_that_crashes_the_receiver_is_kept_and_blocks_no_other(daemon, webhook):
    webhook.answer = lambda request: 500 if "'link-0'" in str(request.payload) else 200
    rarewatch = daemon(hook(webhook))
    rarewatch.poll(*many(20))
    rarewatch.notifier.start()
    wait_until(lambda: len(rarewatch.outbox) == 1)
    assert len(links(webhook)) == 19
    webhook.answer = lambda request: 200
    assert rarewatch.deliver()
    assert links(webhook)[-1] == "link-0"


def test_batch_shrinks_to_what_the_receiver_takes(daemon, webhook):
    webhook.answer = lambda request: 413 if len(request.payload["alerts"]) > 10 else 200
    assert daemon(hook(webhook)).deliver(*many(50))
    assert len(links(webhook)) == 50


@pytest.mark.parametrize("form", [lambda: "2", lambda: formatdate(time.time() + 4, usegmt=True)])
def test_retry_after_is_obeyed(daemon, webhook, form):
    times = []

    def answer(request):
        times.append(time.monotonic())
        return Reply(429, {"Retry-After": form()}) if len(times) == 1 else 200

    webhook.answer = answer
    assert daemon(hook(webhook)).deliver(firing())
    assert times[1] - times[0] >= 2


@pytest.mark.parametrize("nonsense", ["soon", "-5", "nan", "²", "Mon, 99 Foo 99999 00:00:00 GMT"])
def test_unreadable_retry_after_is_ignored(daemon, webhook, nonsense):
    webhook.fail(Reply(503, {"Retry-After": nonsense}))
    rarewatch = daemon(hook(webhook))
    assert rarewatch.deliver(firing())


def test_backoff_doubles_up_to_half_a_minute_and_retry_after_up_to_an_hour():
    retries = Retries()
    for longest in [0.5, 1, 2, 4, 8, 16, *[30] * 2000]:
        retries.record(SendError("down"), 1, 0, now=100)
        assert 0.75 * longest <= retries.next_at - 100 <= longest
    retries.record(SendError("busy", retry_after=1e9), 1, 0, now=100)
    retries.reset_backoff()
    assert retries.next_at == 3700


@pytest.mark.parametrize("stall", ["hang", "drip"])
def test_deadline_holds_for_the_whole_attempt(daemon, webhook, caplog, stall):
    webhook.fail(stall)
    assert daemon(hook(webhook), deadline=1).deliver(firing())
    assert "no answer within 1s" in caplog.text


def test_private_certificate_needs_its_ca_file_and_the_deadline_holds_under_tls(daemon, private_ca):
    context, ca_file = private_ca
    server = Webhook(tls=context).start()
    try:
        distrustful = daemon(hook(server))
        assert not distrustful.deliver(firing())
        assert "CERTIFICATE_VERIFY_FAILED" in distrustful.status().error
        assert not server.requests
        server.fail("drip")
        assert daemon(hook(server, ca_file=ca_file), deadline=1).deliver(firing())
    finally:
        server.stop()


def test_headers_and_basic_auth_are_sent(daemon, webhook, tmp_path):
    (tmp_path / "password").write_text("pä:ss@word\n", encoding="utf-8-sig")
    auth = BasicAuth("noc", password_file=tmp_path / "password")
    assert daemon(hook(webhook, headers={"X-Scope-OrgID": "noc"}, basic_auth=auth)).deliver(firing())
    headers = webhook.requests[0].headers
    assert (headers["X-Scope-OrgID"], headers["Content-Type"]) == ("noc", "application/json")
    assert headers["Authorization"] == "Basic " + base64.b64encode("noc:pä:ss@word".encode()).decode()


def test_page_waits_out_the_rotation_of_a_token(daemon, webhook, tmp_path):
    token = tmp_path / "token"
    token.write_text("old-token\n")
    webhook.answer = lambda request: 200 if request.headers["Authorization"] == "Bearer new-token" else 401
    rarewatch = daemon(hook(webhook, bearer_token_file=token))
    assert not rarewatch.deliver(firing())
    assert "credentials" in rarewatch.status().error
    token.unlink()
    assert not rarewatch.deliver()
    assert f"cannot read {token}" in rarewatch.status().error
    token.write_text("new-token\n")
    assert rarewatch.deliver()
    assert links(webhook) == ["ams-1"]


def test_receiver_that_echoes_the_request_leaks_no_secret(daemon, webhook, caplog):
    webhook.answer = lambda request: Reply(400, body=f"{request.path} {request.headers['X-Api-Key']} is bad")
    url = webhook.url.replace("//", "//noc:hunter2@") + "/path-secret?k=query-secret"
    rarewatch = daemon(hook(url, headers={"X-Api-Key": "header-secret"}))
    assert not rarewatch.deliver(firing())
    shown = f"{rarewatch.status()} {rarewatch.done[0].target} {caplog.text}"
    assert "is bad" in shown
    assert "secret" not in shown
    assert "hunter2" not in shown


@pytest.mark.parametrize("status", [200, 503])
def test_a_request_leaves_no_body_for_the_garbage_collector(daemon, webhook, status):
    """The daemon collects rarely, and never while a backlog shrinks. A flood's bodies would pile up."""
    webhook.answer = lambda request: status
    rarewatch = daemon(hook(webhook))
    gc.collect()
    gc.disable()
    try:
        rarewatch.deliver(*many(300))
        rarewatch.notifier.stop(5)
        assert len(webhook.requests) >= 3
        assert not [each for each in gc.get_objects() if type(each) is httpx.Request]
    finally:
        gc.enable()
