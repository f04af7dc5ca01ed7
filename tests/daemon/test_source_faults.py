import time
from contextlib import contextmanager
from urllib.parse import quote

import psycopg
import pytest

from tests.links import QUERY, Links
from tests.servers.daemon import write_config
from tests.servers.postgres import PostgresServer
from tests.servers.process import wait_until

WAITING = "SELECT pid FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()"


@contextmanager
def locked(links):
    with psycopg.connect(links.database.url) as connection:
        connection.execute("LOCK TABLE links")
        yield


def test_a_deleted_row_is_stale_and_holds_its_alert_until_it_has_gone(links, daemon, webhook):
    links.set("a", 50, 100)
    links.set("b", 0, 10**6)
    top = {"notify": [{"webhook": webhook.url}]}
    watcher = daemon("run", links.config(top=top))
    links.database.execute("DELETE FROM links WHERE link = 'a'")
    (missing,) = wait_until(lambda: webhook.alerts("firing", alertname="RarewatchMissing"))
    assert "link=a: The query no longer returns it." in missing["annotations"]["summary"]
    watcher.wait_for_polls()
    assert (watcher.value("rarewatch_stale_series"), webhook.alerts("resolved")) == (1, [])

    links.config(top=top, gone_after="3s")
    watcher.reload()
    (ended,) = wait_until(lambda: webhook.alerts("resolved", alertname="RarewatchBreach"))
    assert ended["annotations"]["reason"] == "series gone"
    watcher.wait_for("rarewatch_series", 1)
    assert 'link="a"' not in watcher.get("/metrics").text


@pytest.mark.parametrize("state_too", [False, True], ids=["source", "source and state"])
def test_a_stopped_database_withdraws_the_limits_and_resolves_nothing(
    tmp_path, daemon, alertmanager, state_too
):
    with PostgresServer() as server:
        links = Links(server.create_database(), tmp_path)
        links.set("a", 50, 100)
        top = {
            "notify": [{"alertmanager": alertmanager.url}],
            **({"state": links.database.url} if state_too else {}),
        }
        watcher = daemon("run", links.config(top=top))
        wait_until(lambda: alertmanager.alerts(alertname="RarewatchBreach"))
        server.stop()
        watcher.wait_for("rarewatch_up", 0)
        wait_until(lambda: alertmanager.alerts(alertname="RarewatchStale"))
        watcher.wait_for("rarewatch_upper_bound", None)
        assert watcher.samples("rarewatch_verdict") == []
        assert watcher.get("/-/healthy").status_code == (503 if state_too else 200)

        server.start()
        watcher.wait_for("rarewatch_verdict", 2)
        wait_until(lambda: alertmanager.notifications("resolved"))
        wait_until(lambda: watcher.get("/-/healthy").status_code == 200)
        assert {a["labels"]["alertname"] for a in alertmanager.notifications("resolved")} == {
            "RarewatchStale"
        }


def test_a_silent_connection_times_out_and_later_polls_recover(postgres_links, daemon, proxy):
    links, line = postgres_links, proxy(postgres_links.database.server.port)
    links.set("a", 0, 1)
    watcher = daemon("run", links.config(url=links.database.url_at(line.port), source={"timeout": "2s"}))
    line.go_silent()
    watcher.wait_for_polls(1, "failure")
    links.set("a", 0, 2)
    line.recover()
    watcher.wait_for("rarewatch_trials", 2)


def test_a_hung_query_delays_no_other_monitor_no_stale_alert_and_no_exit(postgres_links, daemon, tmp_path):
    links = postgres_links
    links.set("a", 0, 1)
    base = {"kind": "snapshot", "every": "1s", "threshold": 0.01}
    monitors = {"hung": {**base, "query": QUERY}, "m": {**base, "query": "SELECT 0 AS failures, 1 AS trials"}}
    config = write_config(
        tmp_path / "c.yaml", links.database.url, monitors, name=None, source={"timeout": "10m"}
    )
    watcher = daemon("run", config)
    with locked(links):
        watcher.wait_for(
            "rarewatch_alerts", 1, alertname="RarewatchStale", monitor="hung", alertstate="firing"
        )
        assert watcher.value("rarewatch_up", monitor="hung") == 0
        assert watcher.samples("rarewatch_upper_bound", monitor="hung") == []
        watcher.wait_for_polls(3)
        assert len(links.database.execute(WAITING)) == 1
        began = time.monotonic()
        assert watcher.stop() == 0
        assert time.monotonic() - began < 5
        wait_until(lambda: not links.database.execute(WAITING), 5)


def test_a_bad_row_is_counted_every_time_and_logged_once(links, daemon):
    links.set("good", 0, 10**6)
    links.set("bad", None, 500)
    watcher = daemon("run", links.config())
    watcher.wait_for_polls(3)
    assert watcher.value("rarewatch_rows_rejected_total", reason="null") >= 3
    assert [sample.labels["link"] for sample in watcher.samples("rarewatch_verdict")] == ["good"]
    assert watcher.output().count("row left out") == 1


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_no_secret_shows_anywhere(postgres_links, daemon, webhook, tmp_path, log_format):
    links, password, token = postgres_links, "a#b@c:/%", "T0KEN-in-the-path"
    role = f"watcher_{log_format}"
    links.database.execute(f"CREATE ROLE {role} LOGIN PASSWORD '{password}'; GRANT SELECT ON links TO {role}")
    links.set("a", 50, 100)
    url = links.database.url.replace("postgres@", f"{role}@") + f"?password={quote(password, safe='')}"
    notify = [{"webhook": f"{webhook.url}/{token}", "headers": {"X-Key": "header-secret"}}]
    webhook.fail(500, 404)
    watcher = daemon("run", links.config(url=url, top={"notify": notify}), "--log-format", log_format)
    assert watcher.value("rarewatch_up") == 1
    links.database.execute(f"ALTER ROLE {role} PASSWORD 'other'")
    links.database.execute(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = '{role}'")
    wait_until(lambda: webhook.alerts("firing", alertname="RarewatchStale"))

    routes = [
        "/",
        "/monitors/m",
        "/metrics",
        "/-/healthy",
        *(f"/api/v1/{n}" for n in ("monitors", "series", "alerts")),
    ]
    shown = [watcher.get(route).text for route in routes] + [str(webhook.payloads), watcher.output()]
    shown += [path.read_bytes().decode("latin-1") for path in tmp_path.glob("rarewatch.db*")]
    assert "authentication failed" in watcher.output()
    for secret in (password, quote(password, safe=""), token, "header-secret"):
        assert not [text for text in shown if secret in text]
