import json

import httpx
import pytest
import yaml

from tests.deploy.files import DEPLOY, ROOT, edited_copy, run, succeed
from tests.servers.alertmanager import Alertmanager
from tests.servers.daemon import write_config
from tests.servers.process import find_program, wait_until

EXAMPLE = DEPLOY / "alertmanager/alertmanager.yml"
DEMO = yaml.safe_load((ROOT / "rarewatch/demo/rarewatch.yaml").read_text())["monitors"]


@pytest.fixture
def example(tmp_path):
    """The example's routing and inhibition, with a shorter wait and a receiver that records."""
    server = Alertmanager(tmp_path / "alertmanager")
    config = yaml.safe_load(EXAMPLE.read_text())
    config["route"] |= {"group_wait": "2s", "group_interval": "1s"}
    config["receivers"][0]["webhook_configs"] = [{"url": server.webhook.url}]
    (tmp_path / "alertmanager/alertmanager.yml").write_text(json.dumps(config))
    try:
        yield server.start()
    finally:
        server.close()


def test_example_is_valid_and_amtool_refuses_a_broken_copy(tmp_path):
    amtool = find_program("amtool", package="prometheus-alertmanager")
    succeed(amtool, "check-config", EXAMPLE)
    broken = run(amtool, "check-config", edited_copy(EXAMPLE, tmp_path, "equal:", "equals:"))
    assert broken.returncode != 0 and "equals" in broken.stdout


def test_breach_inhibits_its_own_unproven_and_none_that_differs_in_any_label(example):
    breached, others = [], []
    for name, monitor in DEMO.items():
        own = {"job": "rarewatch", "monitor": name, "window": "1h", **dict.fromkeys(monitor["labels"], "a")}
        breached.append(own)
        others += [{**own, label: "b"} for label in own]
        others += [{k: v for k, v in own.items() if k != label} for label in monitor["labels"]]
    unlisted = {"monitor": "unlisted", "window": "1h", "customer": "a"}
    others += [unlisted, {**unlisted, "customer": "b"}]

    alerts = [{**a, "alertname": "RarewatchBreach", "severity": "critical"} for a in [*breached, unlisted]]
    alerts += [{**a, "alertname": "RarewatchUnproven", "severity": "warning"} for a in breached + others]
    body = [{"labels": labels} for labels in alerts]
    httpx.post(f"{example.url}/api/v2/alerts", json=body, trust_env=False).raise_for_status()

    def inhibited():
        return [alert["labels"] for alert in example.alerts() if alert["status"]["inhibitedBy"]]

    wait_until(lambda: len(inhibited()) >= len(breached))
    expected = [{**own, "alertname": "RarewatchUnproven", "severity": "warning"} for own in breached]
    assert sorted(inhibited(), key=lambda a: a["monitor"]) == sorted(expected, key=lambda a: a["monitor"])
    assert len(example.alerts()) == len(alerts)


def test_a_surge_that_pages_inhibits_its_own_warning_and_nothing_inhibits_an_overflow(example):
    def alert(name, severity, **labels):
        return {"alertname": f"Rarewatch{name}", "severity": severity, "monitor": "link_ber", **labels}

    kinds = [("Surge", "critical"), ("Surge", "warning"), ("Breach", "warning"), ("Unproven", "warning")]
    alerts = [alert(*kind, overflow="true") for kind in kinds] + [alert("Surge", "warning", link="b")]
    alerts += [alert("Surge", severity, link="a") for severity in ("critical", "warning")]
    body = [{"labels": labels} for labels in alerts]
    httpx.post(f"{example.url}/api/v2/alerts", json=body, trust_env=False).raise_for_status()

    def inhibited():
        return [each["labels"] for each in example.alerts() if each["status"]["inhibitedBy"]]

    wait_until(inhibited)
    assert inhibited() == [alert("Surge", "warning", link="a")]


def test_an_alert_about_missing_data_inhibits_its_repeats_in_its_own_monitor_only(example):
    repeats = ["NoRecentPoll", "FeedSilent", "LimitsWithdrawn", "SeriesLeftOut"]
    firing = {"stale": ["Stale", "Missing"], "missing": ["Missing"], "other": []}
    body = [
        {"labels": {"alertname": f"Rarewatch{name}", "job": "rarewatch", "monitor": monitor}}
        for monitor, names in firing.items()
        for name in (*names, *repeats, "Breach")
    ]
    httpx.post(f"{example.url}/api/v2/alerts", json=body, trust_env=False).raise_for_status()

    def inhibited():
        found = [alert["labels"] for alert in example.alerts() if alert["status"]["inhibitedBy"]]
        return {(labels["monitor"], labels["alertname"].removeprefix("Rarewatch")) for labels in found}

    expected = {("stale", name) for name in ("Missing", *repeats)}
    expected |= {("missing", "LimitsWithdrawn"), ("missing", "SeriesLeftOut")}
    wait_until(lambda: len(inhibited()) >= len(expected))
    assert inhibited() == expected


def test_daemons_own_alerts_give_one_notification_a_series(example, daemon, tmp_path):
    (tmp_path / "empty.db").touch()
    query = "SELECT 'bad' AS trunk, 500 AS failures, 1000 AS trials UNION ALL SELECT 'quiet', 0, 10"
    monitor = {"kind": "snapshot", "query": query, "labels": ["trunk"], "threshold": 0.01}
    top = {"name": "call_blocking", "notify": [{"alertmanager": example.url}]}
    daemon("run", write_config(tmp_path / "rarewatch.yaml", "sqlite:///empty.db", monitor, **top))

    def notified():
        return {(alert["labels"]["alertname"], alert["labels"]["trunk"]) for alert in example.notifications()}

    wait_until(lambda: len(notified()) >= 2)
    assert len(example.alerts()) == 3
    assert notified() == {("RarewatchBreach", "bad"), ("RarewatchUnproven", "quiet")}
