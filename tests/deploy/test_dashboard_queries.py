"""Every query of the dashboards, against a real Prometheus that scrapes a real daemon."""

import signal
import sqlite3
from contextlib import closing

import pytest

from tests.deploy.files import DEPLOY
from tests.deploy.grafana import Dashboard
from tests.servers.daemon import write_config
from tests.servers.process import wait_until

VERDICTS = ("Verdict", "What was the verdict?")
WORST = ("Worst now", "How has each monitor stood?")


def wait_to_show(dashboard, titles, word):
    wait_until(lambda: all(dashboard.shown(title) == [word] for title in titles), 60, f"{titles}: {word}")


def empty_panels(dashboard):
    return [title for title in dashboard.panels if not all(dashboard.results(title))]


def test_every_panel_and_variable_has_data_from_the_demo(daemon, prometheus):
    demo = daemon("demo")
    server = prometheus([demo.url], sorted((DEPLOY / "prometheus/rules").iterdir()))
    server.wait_for("count_over_time(rarewatch_build_info[1m]) > 2")

    fleet = Dashboard("fleet", server)
    assert fleet.options == {
        "job": ["rarewatch"],
        "monitor": ["api_slo", "call_blocking", "link_ber"],
        "source": [],
        "window": ["1h", "30d", "30s", "snapshot"],
    }
    assert empty_panels(fleet) == []
    assert fleet.shown("Worst now") == ["Breached"]

    had_data = set()
    for monitor in fleet.options["monitor"]:
        listed = Dashboard("series", server, monitor=monitor)
        assert all(listed.options.values())
        for series in listed.options["series"]:
            for window in listed.options["window"]:
                shown = Dashboard("series", server, monitor=monitor, window=window, series=series)
                empty = set(empty_panels(shown))
                had_data |= set(shown.panels) - empty
                if shown.shown("Verdict") != ["No traffic"]:
                    assert empty <= {"Which alerts are firing?"}, (series, window)
    assert had_data == set(listed.panels)

    for name in ("observed", "guaranteed"):
        assert server.wait_for(f"rarewatch:budget_left:{name}")
    assert server.wait_for('ALERTS{alertname="RarewatchBreach", alertstate="firing", severity="critical"}')
    assert not server.query('ALERTS{alertname!~"Rarewatch(Breach|Unproven|Surge)"}')
    assert {rule["health"] for group in server.api("rules")["groups"] for rule in group["rules"]} == {"ok"}


class Ports:
    """A monitor with labels that the demo does not have, whose rows the test sets."""

    def __init__(self, folder):
        self.folder = folder
        self.execute("CREATE TABLE ports (site, port, failures, trials)")
        self.execute("INSERT INTO ports VALUES ('a b', 'Gi0/1 (x)', 1, 1e18), ('c', '2', 0, 1e18)")

    def execute(self, statement):
        with closing(sqlite3.connect(self.folder / "ports.db", timeout=30)) as connection, connection:
            connection.execute(statement)

    def config(self, name):
        monitor = {"kind": "snapshot", "query": "SELECT * FROM ports", "labels": ["site", "port"]}
        monitor |= {"every": "1s", "stale_after": "4s", "threshold": 1e-12}
        path = self.folder / f"{name}.yaml"
        return write_config(path, "sqlite:///ports.db", monitor, name=name, state=f"{name}.db")


@pytest.fixture
def ports(tmp_path):
    return Ports(tmp_path)


def test_missing_data_and_a_dead_daemon_never_read_as_compliant(ports, daemon, prometheus):
    running = daemon("run", ports.config("m"))
    server = prometheus([running.url])
    server.wait_for("rarewatch_verdict")
    fleet = Dashboard("fleet", server)
    series = Dashboard(
        "series", server, filter='monitor="m", port="Gi0/1 (x)", site="a b", window="snapshot"'
    )
    assert len(series.options["series"]) == 1
    wait_to_show(fleet, WORST, "Compliant")
    wait_to_show(series, VERDICTS, "Compliant")
    assert series.shown("Observed") == [1e-18]
    assert series.shown("Budget left, observed") == [0.999]
    assert [value for _, value in fleet.results("Compliant: which are closest?")[0]] == [0.01, 0.01]

    ports.execute("UPDATE ports SET failures = NULL WHERE site = 'a b'")
    wait_to_show(fleet, WORST, "Data missing")
    wait_to_show(series, VERDICTS, "Data missing")
    assert (fleet.shown("Series withdrawn"), fleet.shown("Compliant")) == ([1], [1])
    assert series.shown("Upper limit") == series.shown("Budget left, guaranteed") == []

    ports.execute("UPDATE ports SET failures = 0, trials = 0 WHERE site = 'a b'")
    wait_to_show(series, VERDICTS, "No traffic")
    wait_to_show(fleet, WORST, "Undecided")
    assert (fleet.shown("No traffic"), fleet.shown("Undecided")) == ([1], [0])
    assert series.shown("Budget left, observed") == []
    assert series.shown("Budget left, guaranteed") == ["None"]

    ports.execute("UPDATE ports SET trials = 1e18")
    wait_to_show(fleet, WORST, "Compliant")
    running.stop(signal.SIGKILL)
    wait_to_show(fleet, WORST, "Data missing")
    wait_to_show(series, VERDICTS, "Data missing")
    assert fleet.shown("Breached") == fleet.shown("Compliant") == []
    assert fleet.shown("Daemons at fault") == fleet.shown("Monitors not polling") == [1]
    assert set(series.panels) - set(empty_panels(series)) == set(VERDICTS)
    assert Dashboard("fleet", server, job="never-scraped").shown("Worst now") == ["Data missing"]


def test_a_silent_feed_and_series_left_out_never_read_as_compliant(ports, daemon, prometheus, tmp_path):
    monitor = {"kind": "events", "query": "SELECT * FROM ports WHERE :start_epoch < :end_epoch"}
    monitor |= {"labels": ["site", "port"], "every": "1s", "stale_after": "30s", "threshold": 1e-12}
    monitor |= {"windows": ["1h"], "backfill": "1s", "recount": "0s", "silent_after": "3s", "max_series": 2}
    running = daemon("run", write_config(tmp_path / "events.yaml", "sqlite:///ports.db", monitor))
    server = prometheus([running.url])
    server.wait_for("rarewatch_verdict")
    fleet, series = Dashboard("fleet", server), Dashboard("series", server)
    wait_to_show(fleet, WORST, "Compliant")

    ports.execute("DELETE FROM ports")
    wait_to_show(fleet, WORST, "Data missing")
    wait_to_show(series, VERDICTS, "Data missing")
    assert (fleet.shown("Feeds silent"), fleet.shown("Compliant")) == ([1], [2])

    ports.execute("INSERT INTO ports VALUES ('c', '2', 0, 1e18), ('new', '3', 0, 1e18)")
    wait_to_show(fleet, ["Series left out"], 1)
    wait_to_show(fleet, ["Feeds silent"], 0)
    wait_to_show(series, VERDICTS, "Compliant")
    wait_to_show(fleet, WORST, "Data missing")


def test_one_dead_shard_is_not_hidden_by_the_others(ports, daemon, prometheus):
    first, second = daemon("run", ports.config("first")), daemon("run", ports.config("second"))
    server = prometheus([first.url, second.url])
    server.wait_for("count(rarewatch_verdict) == 4")
    fleet = Dashboard("fleet", server)
    wait_to_show(fleet, ["Worst now"], "Compliant")
    second.stop(signal.SIGKILL)
    wait_to_show(fleet, ["Worst now"], "Data missing")
    wait_until(lambda: sorted(fleet.shown("How has each monitor stood?")) == ["Compliant", "Data missing"])


def test_series_with_an_empty_label_does_not_borrow_a_neighbours_figures(ports, daemon, prometheus):
    ports.execute("INSERT INTO ports VALUES ('c', NULL, 3, 3e12)")
    server = prometheus([daemon("run", ports.config("m")).url])
    server.wait_for("rarewatch_verdict")
    series = Dashboard("series", server)
    assert series.values["series"] == 'monitor="m",site="c"'
    wait_to_show(series, VERDICTS, "Several series match")
    assert series.shown("Trials") == []

    assert Dashboard("series", server, filter='port="none such"').shown("Verdict") == ["Data missing"]
