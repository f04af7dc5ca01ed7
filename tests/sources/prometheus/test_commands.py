"""`init`, `check`, `once` and `replay` on a real Prometheus."""

import json
import time

import pytest
import yaml

from tests.sources.prometheus.fleet import FAILURES, TRIALS, Fleet
from tests.sources.prometheus.rig import write_config

FLEET = Fleet(int(time.time()) - 40 * 60, scrapes=150, seed=5, lifetime=30)
TOTALS = [sum(each) for each in zip(*FLEET.counts.values(), strict=True)]
OWN = {"job": "prometheus", "instance": "localhost:9090", "handler": "/metrics"}
STARTER_DATA = [
    ({"__name__": f"prometheus_http_{name}", **OWN, **more}, [(FLEET.start + 15 * n, n) for n in range(151)])
    for name, more in (
        ("requests_total", {"code": "200"}),
        ("request_duration_seconds_count", {}),
        ("request_duration_seconds_bucket", {"le": "1"}),
    )
]
GAUGE = [({"__name__": "job:errors:rate5m"}, [(FLEET.start + 120 * n, 9 * (n % 2)) for n in range(18)])]


@pytest.fixture(scope="module")
def store(metric_store):
    return metric_store("prometheus", FLEET.history + STARTER_DATA + GAUGE)


@pytest.fixture
def config(store, tmp_path):
    def write(**changes):
        keys = {
            "failures": FAILURES,
            "trials": TRIALS,
            "threshold": 0.01,
            "every": "1m",
            "stale_after": "30m",
        }
        keys = {key: value for key, value in (keys | changes).items() if value is not None}
        return write_config(tmp_path / "r.yaml", store.url, keys)

    return write


def test_the_starter_works_as_it_is(cli, store, tmp_path):
    path = tmp_path / "r.yaml"
    cli("init", "prometheus", "-o", path)
    path.write_text(path.read_text().replace("http://localhost:9090", store.url))
    monitors = json.loads(cli("check", path, "--format", "json").out)["monitors"]
    assert [(each["sample"][0]["failures"], each["sample"][0]["trials"]) for each in monitors] == [
        (0, 150)
    ] * 2


def test_check_shows_each_series_counts(cli, config):
    (report,) = json.loads(cli("check", config(labels=["route"]), "--format", "json").out)["monitors"]
    assert {
        each["labels"]["route"]: (each["failures"], each["trials"]) for each in report["sample"]
    } == FLEET.counts
    assert report["findings"] == []
    text = cli("check", config(labels=["route"])).out
    assert "3 series" in text and "scrape target" not in text


@pytest.mark.parametrize(
    ("changes", "finding", "words", "status"),
    [
        ({"failures": 'http_requests_total{status="500"}'}, "no_series", "has the label status", 0),
        ({"failures": 'http_requests_total{code="5xx"}'}, "no_series", "values of code are 200, 500", 0),
        ({"failures": "http_errors_total"}, "no_series", "no recent http_errors_total", 0),
        ({"labels": ["path"]}, "no_such_label", "These have: code, instance, job, route", 0),
        ({"failures": "job:errors:rate5m"}, "not_a_counter", "falls often", 0),
        ({"failures": "job:errors:rate5m"}, "recorded_series", "recording rule", 0),
        ({"every": "5s", "stale_after": None}, "slow_scrapes", "Set `every: 15s`", 0),
        (
            {
                "failures": None,
                "successes": 'latency_seconds_bucket{le="2"}',
                "trials": "latency_seconds_count",
            },
            "no_such_bucket",
            "buckets are 0.1, 1, +Inf.",
            3,
        ),
    ],
)
def test_check_names_what_is_wrong(cli, config, changes, finding, words, status):
    result = cli("check", config(**changes), "--format", "json")
    found = {each["finding"]: each["message"] for each in json.loads(result.out)["monitors"][0]["findings"]}
    assert words in found[finding] and result.status == status


def test_once_judges_the_history_at_its_first_run(cli, config):
    for threshold, status in ((0.01, 0), (1e-6, 2)):
        result = cli("once", config(threshold=threshold), "--format", "json")
        (series,) = json.loads(result.out)["series"]
        assert ([series["failures"], series["trials"]], result.status) == (TOTALS, status)


def test_one_monitor_on_two_servers(cli, config, store):
    path = config(source=["p", "q"])
    document = yaml.safe_load(path.read_text())
    document["sources"]["q"] = {"prometheus": store.url}
    path.write_text(yaml.safe_dump(document))
    series = json.loads(cli("once", path, "--format", "json").out)["series"]
    assert {each["labels"]["source"]: [each["failures"], each["trials"]] for each in series} == {
        "p": TOTALS,
        "q": TOTALS,
    }
    assert cli("check", path).status == 0


def test_replay_counts_as_the_daemon_does(cli, config):
    result = cli("replay", config(threshold=1e-6, labels=["route"]), "--since", "1h", "--format", "json")
    found = json.loads(result.out)
    assert {
        each["labels"]["route"]: (each["failures"], each["trials"]) for each in found["series"]
    } == FLEET.counts
    assert "RarewatchBreach" in result.out
    assert "runs no SQL" in cli("replay", config(), "--query", "SELECT 1").err


def test_replay_takes_a_file_for_such_a_monitor(cli, config, tmp_path):
    rows = "".join(f"{FLEET.start + 60 * n},{n},{1000 * n}\n" for n in range(11))
    (tmp_path / "h.csv").write_text("time,failures,trials\n" + rows)
    (series,) = json.loads(cli("replay", config(), "--csv", tmp_path / "h.csv", "--format", "json").out)[
        "series"
    ]
    assert (series["failures"], series["trials"]) == (10, 10_000)
