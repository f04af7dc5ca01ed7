"""Floods of alerts through the real poller, state and notifier, beside a small monitor that pages."""

import logging
import threading
from collections import Counter

import pytest

from rarewatch.config.load import load_settings
from rarewatch.polling.alert_log import EXAMPLES, MAX_ONE_BY_ONE
from rarewatch.polling.clock import Moment
from rarewatch.polling.commit_gate import MAX_HOLD_SECONDS
from rarewatch.polling.startup import open_manager
from rarewatch.state.archive import StoredArchive
from tests.builders import DAY, START
from tests.servers.daemon import write_config
from tests.servers.process import wait_until

NUMBERS = "WITH RECURSIVE numbers(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < {})"
WINDOWS = ["5m", "1h", "30d", "month"]


class Floods:
    """The monitors `big` and `small`, which take their counts from the table `scene`."""

    def __init__(self, database, folder, webhook):
        self.database, self.folder, self.webhook = database, folder, webhook
        self.now, self.manager, self.published = START, None, []
        database.execute("CREATE TABLE scene AS SELECT 0 AS failures, 0 AS trials, 0 AS page")

    def start(self, **big):
        common = {"labels": ["link"], "threshold": 0.001}
        small = {
            "kind": "snapshot",
            "query": "SELECT 'page' AS link, page AS failures, 1000000 AS trials FROM scene",
        }
        monitors = {"big": common | big, "small": common | small | {"alerts": [{"when": "breach"}]}}
        path, notify = self.folder / "rarewatch.yaml", [{"webhook": self.webhook.url}]
        self.settings = load_settings(
            write_config(path, self.database.url, monitors, name=None, notify=notify)
        )
        self.restart()

    def start_counters(self, series):
        """Poll once for the baselines, and once for a calm increase."""
        columns = "n AS link, n % 2 * failures AS failures, trials"
        query = f"{NUMBERS.format(series)} SELECT {columns} FROM numbers, scene"
        self.start(kind="counter", query=query, windows=WINDOWS)
        self.poll()
        self.poll(trials=10**6)

    def restart(self):
        if self.manager:
            self.manager.close()
        self.manager = open_manager(self.settings, self.publish, lambda: Moment(self.now, self.now))

    def publish(self, snapshot, alerts):
        self.published.append((snapshot, len(alerts)))

    def poll(self, monitor="big", **scene):
        for column, value in scene.items():
            self.database.execute(f"UPDATE scene SET {column} = {value}")
        self.now += 10
        self.manager.pollers[monitor].poll()

    def breach(self):
        self.poll(failures=10**5, trials=2 * 10**6)

    def recover(self):
        self.poll(trials=10**12)

    def page(self):
        self.poll("small", page=10**5)

    def delivered(self):
        assert self.manager.notifier.flush(120)
        return self.webhook.alerts()


@pytest.fixture
def floods(sqlite, tmp_path, webhook, caplog):
    caplog.set_level(logging.INFO, "rarewatch.alerts")
    floods = Floods(sqlite, tmp_path, webhook)
    yield floods
    floods.manager.close()


def logged(caplog):
    return [record.getMessage() for record in caplog.records if record.name == "rarewatch.alerts"]


def test_half_of_all_series_breach_at_once_on_four_windows(floods, caplog):
    floods.start_counters(4000)
    floods.published.clear()
    floods.breach()
    # The pages got the snapshot before its 8,000 alerts were worded and stored.
    (early, no_alerts), (late, alerts) = floods.published
    assert (early is late, no_alerts, alerts) == (True, 0, 8000)
    assert len(logged(caplog)) == 4 * (EXAMPLES + 1)
    assert [line for line in logged(caplog) if "in all" in line] == [
        f"RarewatchBreach firing on {window}: 2,000 alerts of severity critical in all, "
        "of which 1,997 are not logged"
        for window in WINDOWS
    ]

    floods.page()
    assert logged(caplog)[-1].startswith("RarewatchBreach firing on snapshot: link=page: 100,000 failures")
    sent = floods.delivered()
    assert [alert["labels"]["monitor"] for alert in sent].index("small") == 1
    assert Counter((a["labels"]["link"], a["labels"]["window"]) for a in sent if a is not sent[1]) == Counter(
        (str(link), window) for link in range(1, 4000, 2) for window in WINDOWS
    )
    assert sent[0]["annotations"]["summary"].startswith(
        "link=1: 100,000 failures in 2,000,000 trials over 5m"
    )

    caplog.clear()
    floods.recover()
    assert len(logged(caplog)) == 4 * (EXAMPLES + 1)
    assert "resolved on month: 2,000 alerts of severity critical in all (now compliant)" in logged(caplog)[-1]
    assert Counter(alert["status"] for alert in floods.delivered()) == {"firing": 8001, "resolved": 8000}


@pytest.mark.parametrize("restart", [False, True], ids=["at once", "after a restart"])
def test_a_page_goes_before_the_unproven_of_routes_last_used_20_days_ago(floods, restart):
    routes, used_at = 20_000 if restart else 2000, START - 20 * DAY
    query = (
        f"SELECT n AS link, 0 AS failures, 1 AS trials FROM routes"
        f" WHERE {used_at} >= :start_epoch AND {used_at} < :end_epoch"
    )
    floods.database.execute(f"CREATE TABLE routes AS {NUMBERS.format(routes)} SELECT n FROM numbers")
    floods.start(kind="events", query=query, windows=["5m", "1h", "30d"], max_series=routes)
    floods.poll()
    floods.page()
    if restart:
        floods.restart()
    assert floods.manager.notifier.status()[0].backlog > 2 * routes
    floods.manager.notifier.start()
    first, *others = wait_until(lambda: floods.webhook.payloads)[0]["alerts"]
    assert first["labels"]["link"] == "page"
    assert "RarewatchUnproven" in {alert["labels"]["alertname"] for alert in others}


def test_up_to_a_limit_transitions_are_logged_one_by_one(floods, caplog):
    floods.start_counters(2 * MAX_ONE_BY_ONE)
    floods.breach()
    assert len(logged(caplog)) == 4 * MAX_ONE_BY_ONE
    assert all(": link=" in line for line in logged(caplog))


def test_a_flood_that_is_being_stored_holds_up_no_other_page_even_while_a_reload_waits(floods, monkeypatch):
    floods.start_counters(600)
    add, reached, go_on = StoredArchive.add_deliveries, threading.Event(), threading.Event()

    def slow_add(archive, deliveries):
        if archive.monitor == "big" and deliveries:
            reached.set()
            go_on.wait(60)
        add(archive, deliveries)

    monkeypatch.setattr(StoredArchive, "add_deliveries", slow_add)
    flood = threading.Thread(target=floods.breach)
    reload = threading.Thread(target=floods.manager.apply, args=[floods.settings])
    flood.start()
    assert reached.wait(60)
    reload.start()
    floods.page()
    assert [alert["labels"]["link"] for alert in floods.delivered()] == ["page"]
    assert reload.is_alive()
    go_on.set()
    flood.join()
    reload.join()
    assert len(floods.delivered()) == 1201


def test_a_restart_in_mid_flood_sends_the_rest_and_only_the_latest_states(floods, webhook):
    floods.start_counters(600)
    floods.breach()
    webhook.answer = lambda request: 200 if len(webhook.payloads) < 3 else 503
    assert not floods.manager.notifier.flush(120)
    floods.restart()
    assert floods.manager.notifier.status()[0].backlog == 900
    floods.recover()
    floods.restart()
    webhook.answer = lambda request: 200
    assert [alert["status"] for alert in floods.delivered()] == ["firing"] * 300 + ["resolved"] * 1200
    floods.restart()
    assert floods.manager.store.outbox.undelivered() == []


def test_while_the_state_fails_a_flood_is_sent_after_a_wait_but_its_resolves_are_not(floods, monkeypatch):
    floods.start_counters(600)
    with monkeypatch.context() as patch:
        patch.setattr(StoredArchive, "commit", lambda _: 1 / 0)
        floods.breach()
        assert floods.delivered() == []
        floods.now += MAX_HOLD_SECONDS
        floods.manager.tick()
        floods.recover()
        assert Counter(alert["status"] for alert in floods.delivered()) == {"firing": 1200}
    floods.restart()
    assert Counter(alert["status"] for alert in floods.delivered()) == {"firing": 1200, "resolved": 1200}
