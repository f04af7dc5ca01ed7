import math
import subprocess
import sys
from pathlib import Path

import pytest

from rarewatch.config.load import load_settings
from rarewatch.config.warnings import config_warnings
from rarewatch.settings import Address, BasicAuth, Monitor, Receiver, Rule, Settings, Window
from rarewatch.sources.sql.source_type import SqlSettings
from tests.config.samples import EVENTS_QUERY, alerts, config, receiver

DAY = 86400
CRITICAL, WARNING = {"severity": "critical"}, {"severity": "warning"}


def test_every_default_is_filled_in(load, tmp_path):
    rules = (
        Rule("breach", "1h", CRITICAL),
        Rule("unproven", "1h", WARNING),
        Rule("stale", None, WARNING),
        Rule("missing", None, WARNING),
    )
    windows = (Window("1h", 3600, "explicit"),)
    monitor = Monitor(
        "m",
        "db",
        "counter",
        "SELECT 1",
        ("link",),
        windows,
        0.001,
        rules,
        30,
        90,
        3600,
        source_address=f"sqlite:///{tmp_path}/d.db",
    )
    assert load(config()) == Settings(
        listen=Address("127.0.0.1", 9817),
        state=str(tmp_path / "rarewatch.db"),
        external_url=None,
        sources={"db": SqlSettings("db", "sqlite:///d.db", tmp_path, timeout=10)},
        monitors={"m": monitor},
        receivers=(),
    )


@pytest.mark.parametrize(
    ("key", "typed", "value"),
    [
        ("description", "NO", "NO"),
        ("every", "1s", 1),
        ("threshold", "0.01 %", 0.0001),
        ("confidence", "99%", 0.99),
        ("one_sided", "True", True),
        ("one_sided", "no", False),
        ("burst", "16", 16),
        ("wrap", "53", 53),
        ("timezone", "Europe/Oslo", "Europe/Oslo"),
        ("stale_after", "31s", 31),
        ("forget_after", "2d", 2 * DAY),
        ("max_series", "1e6", 1_000_000),
        ("max_rate", "100G", 1e11),
        ("max_rate", "7200/h", 2),
        ("gone_after", "10m", 600),
        ("gone_after", "0s", 0),
    ],
)
def test_a_monitor_key_reaches_the_settings(load, key, typed, value):
    assert getattr(load(config(**{key: typed})).monitors["m"], key) == value


def test_events_can_turn_lag_and_backfill_off(load):
    monitor = load(config(kind="events", query=EVENTS_QUERY, lag="0", backfill="0s")).monitors["m"]
    assert (monitor.lag, monitor.backfill) == (0, 0)


@pytest.mark.parametrize(
    ("typed", "ceilings"), [("255", (255,)), ("None", ()), ("18446744073709551615", (2**64 - 1,))]
)
def test_a_ceiling_replaces_the_usual_ones(load, typed, ceilings):
    assert load(config(ceiling=typed)).monitors["m"].ceilings == ceilings


@pytest.mark.parametrize(
    ("key", "typed", "value"),
    [
        ("recount", "0s", 0),
        ("recount", "1d", DAY),
        ("silent_after", "2h", 7200),
        ("silent_after", "never", math.inf),
    ],
)
def test_an_events_key_reaches_the_settings(load, key, typed, value):
    assert (
        getattr(load(config(kind="events", query=EVENTS_QUERY, **{key: typed})).monitors["m"], key) == value
    )


@pytest.mark.parametrize(
    ("typed", "zone"),
    [("Europe/Oslo", "Europe/Oslo"), ("+02:00", "Etc/GMT-2"), ("-5", "Etc/GMT+5"), ("+00:00", "UTC")],
)
def test_a_sources_timezone_is_a_name_or_an_offset(load, typed, zone):
    settings = load(config(db=f"url: mysql://h/d, timezone: {typed}"))
    monitor = settings.monitors["m"]
    assert (settings.sources["db"].timezone, monitor.source_timezone, monitor.timezone) == (zone, zone, "UTC")


def test_a_sources_address_changes_with_its_data_and_not_with_its_login(load, tmp_path):
    groups = [
        [
            "postgresql://db/noc",
            "postgres://me:hunter2@DB:5432/noc?sslmode=require&password=hunter2&connect_timeout=3",
            "postgresql+psycopg2:///noc?host=db&port=5432&user=me",
            "postgresql://db?dbname=noc",
        ],
        ["postgresql://db:5433/noc", "postgresql://db/noc?port=5433"],
        ["postgresql://db/lab"],
        ["postgresql://other/noc"],
        ["postgresql:///noc?host=/run/postgresql"],
        ["postgresql:///?service=noc"],
        ["postgresql:///?service=lab"],
        ["postgresql://db/noc?options=-csearch_path%3Dlab"],
        ["mysql://db/noc", "mariadb+pymysql://me:hunter2@db:3306/noc?ssl_ca=/ca.pem"],
        ["mysql://db/noc?unix_socket=/run/other.sock"],
        ["sqlite:///d.db", f"sqlite3:///{tmp_path}/d.db", "sqlite:///file:./d.db?uri=true"],
        ["sqlite:///e.db"],
        ["duckdb:///d.db"],
    ]
    addresses = [
        {load(config(db=f"url: '{url}'")).monitors["m"].source_address for url in urls} for urls in groups
    ]
    addresses.append(
        {load(config(db="url: mysql://db/noc, timezone: Asia/Tokyo")).monitors["m"].source_address}
    )
    assert [len(each) for each in addresses] == [1] * len(addresses)
    assert len(set.union(*addresses)) == len(addresses)
    assert "hunter2" not in str(addresses)


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        ({"max_rate": "1G"}, "set `every` below 4s, or read a wider counter"),
        ({"max_rate": "100G"}, "cannot be seen; read a wider counter"),
        ({"max_rate": "1G", "every": "4s"}, None),
        ({"max_rate": "100G", "wrap": "64"}, None),
        ({"max_rate": "100G", "wrap": None}, None),
    ],
)
def test_a_counter_that_can_wrap_twice_in_a_poll_is_pointed_out(load, changes, cure):
    warnings = list(config_warnings(load(config(**{"wrap": "32"} | changes))))
    assert ["wrap twice" in each and each.endswith(cure) for each in warnings] == [True] * bool(cure)


def test_objective_gives_the_exact_threshold(load):
    assert load(config(threshold=None, objective="99.9%")).monitors["m"].threshold == 0.001


def test_threshold_may_come_from_the_query_alone(load):
    assert load(config(threshold=None, query="SELECT sla AS Threshold")).monitors["m"].threshold is None


@pytest.mark.parametrize(
    ("changes", "methods", "forget_after"),
    [
        ({"windows": "[30d, 5m]"}, ["explicit", "explicit"], 30 * DAY),
        ({"windows": "[1h, day, all]"}, ["explicit", "anytime", "anytime"], 35 * DAY),
        ({"windows": "[90d, month]", "method": "exact"}, ["exact", "exact"], 90 * DAY),
        ({"kind": "snapshot"}, ["explicit"], 3600),
        ({"kind": "snapshot", "method": "anytime"}, ["anytime"], 3600),
    ],
)
def test_windows_choose_the_method_and_how_long_history_is_kept(load, changes, methods, forget_after):
    monitor = load(config(**changes)).monitors["m"]
    assert [window.method for window in monitor.windows] == methods
    assert monitor.forget_after == forget_after


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            config(windows="[1h, day]"),
            [("breach", "1h"), ("unproven", "1h"), ("breach", "day"), ("stale", None), ("missing", None)],
        ),
        (
            config(kind="snapshot"),
            [("breach", "snapshot"), ("unproven", "snapshot"), ("stale", None), ("missing", None)],
        ),
        (config(alerts="[]"), []),
        (alerts("when: unproven", windows="[1h, day]"), [("unproven", "1h"), ("unproven", "day")]),
        (alerts("when: breach, window: 60m", windows="[1h, day]"), [("breach", "1h")]),
        (alerts("when: breach", "when: breach, labels: {team: a}"), [("breach", "1h"), ("breach", "1h")]),
    ],
)
def test_alerts_become_one_rule_a_window(load, text, expected):
    assert [(rule.when, rule.window) for rule in load(text).monitors["m"].rules] == expected


def test_alert_keys_reach_the_rules(load):
    text = alerts(
        "when: surge",
        "when: surge, above: 1%, false_alarm_every: 30d, keep_firing_for: 0s, labels: {severity: page}",
        "when: breach, for: 5m, labels: {country: NO, rack: 010}, annotations: {since: 2026-01-01, at: 1:30}",
    )
    labels, annotations = {"country": "NO", "rack": "010"}, {"since": "2026-01-01", "at": "1:30"}
    assert load(text).monitors["m"].rules == (
        Rule("surge", None, CRITICAL, keep_firing_for=300, above=None, false_alarm_every=365 * DAY),
        Rule("surge", None, {"severity": "page"}, above=0.01, false_alarm_every=30 * DAY),
        Rule("breach", "1h", CRITICAL | labels, annotations, pending_for=300),
    )


def test_receivers_take_one_url_or_several(load, tmp_path):
    secret = tmp_path / "s"
    secret.touch()
    text = config("""notify:
  - alertmanager: [http://a:9093, http://b:9093]
    basic_auth: {username: u, password_file: s}
  - {webhook: "https://h/x", headers: {X-Id: 7}, bearer_token_file: s}
  - {apprise: ["slack://a/b/c"], match: {severity: page}, ca_file: s}""")
    assert load(text).receivers == (
        Receiver("alertmanager", ("http://a:9093", "http://b:9093"), basic_auth=BasicAuth("u", None, secret)),
        Receiver("webhook", ("https://h/x",), headers={"X-Id": "7"}, bearer_token_file=secret),
        Receiver("apprise", ("slack://a/b/c",), match={"severity": "page"}, ca_file=secret),
    )


def test_all_receivers_may_be_commented_out(load):
    assert load(config("notify:\n  # - webhook: http://h")).receivers == ()


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("data/s.db", "{folder}/data/s.db"),
        ("/var/s.db", "/var/s.db"),
        ("sqlite:///s.db", "{folder}/s.db"),
        ("sqlite:////var/s.db", "/var/s.db"),
        ("postgres://u@h/d", "postgres://u@h/d"),
    ],
)
def test_state_is_an_absolute_path_or_a_url(load, tmp_path, typed, expected):
    assert load(config(f"state: {typed}")).state == expected.format(folder=tmp_path)


def test_paths_start_beside_the_config_even_when_it_is_a_link(tmp_path, monkeypatch):
    (tmp_path / "etc/..data").mkdir(parents=True)
    (tmp_path / "etc/..data/r.yaml").write_text(config(db="url: mysql://u@h/d, password_file: p"))
    (tmp_path / "etc/r.yaml").symlink_to("..data/r.yaml")
    monkeypatch.chdir(tmp_path)
    source = load_settings(Path("etc/r.yaml")).sources["db"]
    assert (source.folder, source.password_file) == (tmp_path / "etc", tmp_path / "etc/p")


def test_external_url_loses_its_closing_slash(load):
    assert load(config("external_url: https://h/rw/")).external_url == "https://h/rw"


def test_variables_are_filled_in_everywhere_but_in_the_query(load, monkeypatch):
    monkeypatch.setenv("RW_A", "a#b: ${RW_B} '")
    monkeypatch.setenv("RW_B", "5m")
    monkeypatch.setenv("RW_EMPTY", "")
    text = config(
        db="url: mysql://u@h/d, password: '${RW_A}'",
        every="${RW_B}",
        burst="${RW_EMPTY:-4}",
        description="$5 $${RW_B} ${RW_UNSET:-}.",
        query="SELECT '${RW_B}'",
    )
    settings = load(text)
    monitor = settings.monitors["m"]
    assert settings.sources["db"].password == "a#b: ${RW_B} '"
    assert (monitor.every, monitor.burst, monitor.description) == (300, 4, "$5 ${RW_B} .")
    assert monitor.query == "SELECT '${RW_B}'"


def test_commands_that_need_no_secrets_load_without_them(load, mistakes):
    text = config(
        "notify:\n- webhook: ${RW_UNSET}\n  ca_file: absent\n- apprise: ['${RW_UNSET}']",
        db="url: '${RW_UNSET}', timeout: '${RW_UNSET}'",
    )
    assert load(text, require_variables=False).sources["db"].url == "${RW_UNSET}"
    assert len(mistakes(text)) == 5
    (mistake,) = mistakes(config(threshold="${RW_UNSET}"), require_variables=False)
    assert "RW_UNSET is not set" in mistake


def test_loading_a_config_imports_neither_sqlalchemy_nor_a_driver(tmp_path):
    (tmp_path / "r.yaml").write_text(config(db="url: postgresql://h/d"))
    script = (
        "import pathlib, sys; from rarewatch.config.load import load_settings; "
        "load_settings(pathlib.Path(sys.argv[1])); print({'sqlalchemy', 'psycopg'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script, tmp_path / "r.yaml"], text=True) == "set()\n"
    )


def test_match_may_name_a_label_that_no_monitor_has_yet(load):
    assert load(receiver("webhook: http://h, match: {team: a}")).receivers[0].match == {"team": "a"}


def test_a_thousand_monitors_can_share_keys_through_an_anchor(load):
    text = config("".join(f"  m{i}: {{<<: *m, burst: {i}}}\n" for i in range(1, 1000)), burst="7")
    monitors = load(text.replace("  m:\n", "  m: &m\n")).monitors
    assert [monitor.burst for monitor in monitors.values()] == [7, *range(1, 1000)]
    assert {monitor.query for monitor in monitors.values()} == {"SELECT 1"}
