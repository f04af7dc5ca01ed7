import csv
import json
import signal
import time
from collections import Counter, defaultdict

import pytest
from prometheus_client.parser import text_string_to_metric_families

from rarewatch.config.load import load_settings
from rarewatch.polling.clock import Moment
from rarewatch.polling.startup import open_manager
from tests.servers.daemon import write_config
from tests.servers.process import wait_until

BREACH = {"alertname": "RarewatchBreach"}


def test_prometheus_scrapes_the_limits_and_alertmanager_sees_a_breach_come_and_go(
    postgres_links, daemon, prometheus, promtool, alertmanager, webhook
):
    links = postgres_links
    links.set("ams-1", 0, 0)
    notify = [{"alertmanager": alertmanager.url}, {"webhook": webhook.url}]
    watcher = daemon(
        "run", links.config("counter", top={"notify": notify, "external_url": "https://rw.test"})
    )
    scraper = prometheus([watcher.url])
    links.set("ams-1", 10, 10)

    (alert,) = wait_until(lambda: alertmanager.notifications("firing", **BREACH))
    assert alert["labels"] == {
        **BREACH,
        "monitor": "m",
        "window": "1h",
        "severity": "critical",
        "link": "ams-1",
    }
    assert watcher.get(alert["generatorURL"].removeprefix("https://rw.test")).status_code == 200
    ((_, lower),) = scraper.wait_for('rarewatch_lower_bound{link="ams-1"} > 0')
    assert lower == pytest.approx(1 - 0.37039720403173305, rel=1e-12)  # by 50-digit arithmetic
    assert promtool("check", "metrics", input=watcher.get("/metrics").content) == ""

    links.set("ams-1", 10, 10**6)
    (alert,) = wait_until(lambda: alertmanager.notifications("resolved", **BREACH))
    assert alert["annotations"]["reason"] == "now compliant"
    wait_until(lambda: webhook.alerts("resolved"))
    assert [alert["status"] for alert in webhook.alerts()] == ["firing", "resolved"]
    assert "RarewatchBreach resolved" in watcher.output()


def test_the_router_shows_four_ports_compliant_and_32_undecided(shared, postgres, tmp_path):
    postgres.execute(
        "CREATE TABLE ports (time timestamptz, port text, bytes numeric, errors bigint, epoch bigint)"
    )
    query = "SELECT port, time, epoch, errors AS failures, 8 * bytes AS trials FROM ports"
    monitor = {
        "kind": "counter",
        "query": query,
        "labels": ["port"],
        "windows": ["30d"],
        "threshold": "1e-12",
    }
    settings = load_settings(write_config(tmp_path / "router.yaml", postgres.url, monitor))
    readings = defaultdict(list)
    with (shared / "data" / "router_ports.csv").open() as file:
        for row in csv.DictReader(file):
            readings[row["port"]].append(row)
    now = 1.8e9
    manager = open_manager(settings, lambda *_: None, lambda: Moment(now, now))
    values = "%(time)s, %(port)s, %(bytes_received)s, %(crc_errors)s, %(last_discontinuity)s"
    insert = f"INSERT INTO ports VALUES ({values})"
    with postgres.engine.connect() as connection:
        for number in range(max(map(len, readings.values()))):
            connection.exec_driver_sql("DELETE FROM ports")
            connection.exec_driver_sql(
                insert, [rows[min(number, len(rows) - 1)] for rows in readings.values()]
            )
            now += 11.5
            manager.pollers["m"].poll()
    snapshot = manager.pollers["m"].tracker.snapshot
    manager.close()

    ports = [int(key[0].rpartition("/")[2]) for key in snapshot.keys]
    (columns,) = snapshot.windows
    assert Counter(columns.verdict.tolist()) == {0: 4, 1: 32}
    assert {port for port, verdict in zip(ports, columns.verdict, strict=True) if verdict == 0} == {
        0,
        1,
        30,
        31,
    }
    assert columns.trials[ports.index(0)] == 583_093_233_517_288
    assert columns.upper[ports.index(0)] == pytest.approx(8.4351963907e-15, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("wrap", "readings", "counted"),
    [
        pytest.param(None, [(14_609, 10**6), (14_609, 10**6 + 10)], (0, 10), id="old errors are a baseline"),
        pytest.param(64, [(900, 10**15), (2, 5000)], (0, 0), id="a fall waits for a pace"),
        pytest.param(64, [(900, 10**15), (2, 5000), (2, 9000)], (2, 9000), id="a reboot is no wrap"),
        pytest.param(32, [(0, 4_294_967_290), (0, 10)], (0, 16), id="a 32-bit wrap"),
        pytest.param(None, [(0, 2**60), (0, 2**60 + 3)], (0, 3), id="exact past 2^53"),
        pytest.param(64, [(0, 2**64 - 2), (0, 1)], (0, 3), id="a 64-bit wrap"),
        pytest.param(None, [(70, 10**12), (0, 0)], (0, 0), id="a speed change clears the counters"),
    ],
)
def test_counters_on_each_database(database, tmp_path, cli, wrap, readings, counted):
    column = "TEXT" if database.name == "sqlite" else "DECIMAL(30)"
    database.execute(f"CREATE TABLE c (failures {column}, trials {column})")
    monitor = {
        "kind": "counter",
        "query": "SELECT * FROM c",
        "threshold": 0.01,
        **({"wrap": wrap} if wrap else {}),
    }
    config = write_config(tmp_path / "c.yaml", database.url, monitor)
    for failures, trials in readings:
        database.execute("DELETE FROM c")
        database.execute(f"INSERT INTO c VALUES ('{failures}', '{trials}')")
        result = json.loads(cli("once", config, "--format", "json").out)
        assert result["alerts"] == []
    (series,) = result["series"]
    assert (series["failures"], series["trials"]) == counted


def test_events_on_each_database_are_summed_over_slices(database, tmp_path, cli):
    database.execute("CREATE TABLE e (t BIGINT, failures INTEGER, trials INTEGER)")
    query = "SELECT SUM(failures) AS failures, SUM(trials) AS trials FROM e"
    query += " WHERE t >= :start_epoch AND t < :end_epoch"
    config = write_config(
        tmp_path / "e.yaml", database.url, {"kind": "events", "query": query, "threshold": 0.01}
    )
    (series,) = json.loads(cli("once", config, "--format", "json", "--state", tmp_path / "a.db").out)[
        "series"
    ]
    assert [series[key] for key in ("trials", "lower", "upper", "verdict")] == [0, 0, 1, "undecided"]

    now = int(time.time())
    database.execute(
        f"INSERT INTO e VALUES ({now - 4000}, 7, 7), ({now - 3000}, 100, 1000), ({now - 100}, 0, 1)"
    )
    (series,) = json.loads(cli("once", config, "--format", "json", "--state", tmp_path / "b.db").out)[
        "series"
    ]
    assert (series["failures"], series["trials"], series["observed"]) == (100, 1001, 100 / 1001)


def test_awkward_labels_and_duplicates_on_each_database_give_a_valid_scrape(
    database, tmp_path, cli, promtool
):
    database.execute("CREATE TABLE s (link VARCHAR(40), failures INTEGER, trials INTEGER)")
    names = ['a"b\\c\nd', "é☃", None, ""]
    database.execute("INSERT INTO s VALUES (:link, 1, 10)", [{"link": name} for name in names])
    monitor = {"kind": "snapshot", "query": "SELECT * FROM s", "labels": ["link"], "threshold": 0.01}
    text = cli("once", write_config(tmp_path / "s.yaml", database.url, monitor), "--format", "prometheus").out
    assert promtool("check", "metrics", input=text) == ""
    (family,) = (f for f in text_string_to_metric_families(text) if f.name == "rarewatch_trials")
    found = sorted((sample.labels.get("link", ""), sample.value) for sample in family.samples)
    assert found == [("", 20), (names[0], 10), (names[1], 10)]


def test_a_kill_keeps_windows_and_firing_alerts_and_misses_no_count(links, daemon, webhook):
    links.set("a", 0, 0)
    config = links.config("counter", top={"notify": [{"webhook": webhook.url}]})
    first = daemon("run", config)
    links.set("a", 50, 100)
    (fired,) = wait_until(webhook.alerts)
    first.stop(signal.SIGKILL)
    links.set("a", 60, 300)

    second = daemon("run", config)
    assert (second.value("rarewatch_failures"), second.value("rarewatch_trials")) == (60, 300)
    (alert,) = second.get("/api/v1/alerts").json()["alerts"]
    assert (alert["state"], alert["started"][:19]) == ("firing", fired["startsAt"][:19])
    assert {alert["startsAt"] for alert in webhook.alerts()} == {fired["startsAt"]}


def test_the_demo_shows_three_verdicts_and_an_alert_that_fires_and_resolves(daemon):
    demo = daemon("demo")
    assert {sample.value for sample in demo.samples("rarewatch_verdict")} == {0, 1, 2}
    assert demo.value("rarewatch_trials", endpoint="/search", window="30d") > 10**9
    (dirty,) = demo.get("/api/v1/series", incident="any", window="1h").json()["series"]
    assert (dirty["labels"]["link"], dirty["verdict"]) == ("fra-par", "compliant")
    assert [(each["reason"], each["amount"]) for each in dirty["incidents"]] == [("fell", 1)]
    wait_until(lambda: "RarewatchBreach resolved on 30s: link=lon-nyc" in demo.output(), 60)
    assert "RarewatchBreach firing on 30s: link=lon-nyc" in demo.output()
    assert demo.stop(signal.SIGINT) == 0
