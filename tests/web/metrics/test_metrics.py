import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from rarewatch.monitoring.alerts.messages import active_alerts
from rarewatch.monitoring.quality import SkipReason
from rarewatch.monitoring.readings import RejectReason
from rarewatch.notify.delivery import TargetStatus
from rarewatch.web.metrics.daemon import web_config_text
from rarewatch.web.registry import SnapshotRegistry
from tests.builders import START, Bench, make_monitor, make_rule, readings
from tests.web.conftest import RUNNING
from tests.web.dirty import all_dirty, crowded, dirty_counters, late_events, silent_feed

AWKWARD = ['say "hi"', "back\\slash\\", "two\nlines", "tab\tcr\r", "100%s", "Zürich 東京 🛰", "} 1", "nul\0x"]
TARGET = TargetStatus('am "one"', "alertmanager", 7, 2, 1, 4, START + 0.5, None)


def values(site, name, by="link"):
    families = text_string_to_metric_families(site.registry.metrics_text().decode())
    found = [sample for family in families for sample in family.samples if sample.name == name]
    assert len({frozenset(sample.labels.items()) for sample in found}) == len(found)
    return {sample.labels.get(by): sample.value for sample in found}


def test_gauges_hold_counts_limits_and_verdicts(unserved):
    unserved.every_kind()

    assert values(unserved, "rarewatch_verdict") == {"clean": 0, "idle": 1, "thin": 1, "bad": 2}
    assert values(unserved, "rarewatch_failures") == {"clean": 0, "idle": 0, "thin": 0, "bad": 500}
    assert values(unserved, "rarewatch_trials") == {"clean": 1e6, "idle": 0, "thin": 100, "bad": 1e5}
    assert values(unserved, "rarewatch_observed_ratio") == {"clean": 0, "thin": 0, "bad": 0.005}
    assert set(values(unserved, "rarewatch_threshold").values()) == {0.001}
    lower, upper = values(unserved, "rarewatch_lower_bound"), values(unserved, "rarewatch_upper_bound")
    assert (lower["idle"], upper["idle"]) == (0, 1)
    assert 0.001 < lower["bad"] < 0.005 < upper["bad"]


def test_a_stale_series_is_counted_and_not_exported(unserved):
    unserved.every_kind()

    lines = unserved.registry.metrics_text().decode().splitlines()
    assert [line for line in lines if "silent" in line and not line.startswith("rarewatch_alerts")] == []
    assert values(unserved, "rarewatch_series") == {None: 5}
    assert values(unserved, "rarewatch_stale_series") == {None: 1}
    assert values(unserved, "rarewatch_rows_rejected_total", "reason")["null"] == 5


def test_an_outage_shows_at_once_and_later_withdraws_the_limits(unserved):
    unserved.show({"a": (500, 1000)})
    unserved.publish(unserved.benches["links"].fail(START + 30))
    assert values(unserved, "rarewatch_up") == {None: 0}
    assert values(unserved, "rarewatch_verdict") == {"a": 2}

    unserved.publish(unserved.benches["links"].fail(START + 120))
    assert values(unserved, "rarewatch_verdict") == {}
    assert values(unserved, "rarewatch_polls_total", "outcome") == {"success": 1, "failure": 2}
    assert values(unserved, "rarewatch_last_success_timestamp_seconds") == {None: START}
    firing = values(unserved, "rarewatch_alerts", "alertname")
    assert firing == {"RarewatchBreach": 1, "RarewatchUnproven": 1, "RarewatchStale": 1}


def test_error_counters_exist_at_zero(unserved):
    unserved.show({"a": (0, 1)})

    assert values(unserved, "rarewatch_rows_rejected_total", "reason") == dict.fromkeys(RejectReason, 0)
    assert values(unserved, "rarewatch_polls_total", "outcome")["failure"] == 0
    assert values(unserved, "rarewatch_resets_total") == {None: 0}
    assert values(unserved, "rarewatch_state_write_errors_total") == {None: 0}


@pytest.mark.parametrize(
    ("kind", "reasons"),
    [
        ("counter", set(SkipReason) - {"max_series", "recount_failed"}),
        ("events", {"max_series", "recount_failed"}),
        ("snapshot", set()),
    ],
)
def test_the_reasons_for_a_skip_that_a_kind_can_have_exist_at_zero(unserved, kind, reasons):
    unserved.publish(unserved.bench(kind=kind).fail(START))

    assert values(unserved, "rarewatch_increases_skipped_total", "reason") == dict.fromkeys(reasons, 0)
    for name in (
        "late_failures_total",
        "late_trials_total",
        "last_data_timestamp_seconds",
        "silence_seconds",
    ):
        assert values(unserved, f"rarewatch_{name}") == {None: 0}


def test_skipped_increases_are_counted_by_reason(unserved):
    dirty_counters(unserved)

    skipped = values(unserved, "rarewatch_increases_skipped_total", "reason")
    assert {reason: count for reason, count in skipped.items() if count} == {"fell": 4}
    assert values(unserved, "rarewatch_last_data_timestamp_seconds") == {None: START + 330}


def test_late_rows_silence_and_series_left_out_show(unserved):
    for publish in (late_events, silent_feed, crowded):
        publish(unserved)

    def of(name):
        return values(unserved, f"rarewatch_{name}", "monitor")

    assert (of("late_failures_total")["late"], of("late_trials_total")["late"]) == (300, 10_000)
    assert of("silence_seconds") == {"late": 0, "silent": 3600, "crowded": 0}
    assert (of("up")["silent"], of("last_data_timestamp_seconds")["silent"]) == (1, START + 540)
    assert of("series_left_out") == {"late": 0, "silent": 0, "crowded": 3}
    assert of("stale_after_seconds") == {"late": 180, "silent": 180, "crowded": 90}


def test_every_double_reads_back_unchanged_across_blocks(unserved):
    rows = {f"l{i}": (i % 7, 3**i % 10**23 + 7) for i in range(9000)}
    snapshot = unserved.show(rows)

    names = [key for (key,) in snapshot.keys]
    assert values(unserved, "rarewatch_upper_bound") == dict(
        zip(names, snapshot.windows[0].upper, strict=True)
    )
    assert values(unserved, "rarewatch_trials") == {key: float(trials) for key, (_, trials) in rows.items()}


def test_alert_series_have_the_labels_of_the_alerts_sent(unserved):
    labels = {"severity": "page", "team": 'n"oc', "link": "overridden"}
    rules = (
        make_rule("breach", "snapshot", labels=labels),
        make_rule("unproven", "snapshot", pending_for=60),
    )
    snapshot = unserved.show({"bad": (9, 10), "thin": (0, 10), "clean": (0, 10**6)}, rules=rules)

    families = text_string_to_metric_families(unserved.registry.metrics_text().decode())
    (family,) = [family for family in families if family.name == "rarewatch_alerts"]
    expected = [{**alert.labels, "alertstate": alert.state} for alert in active_alerts(snapshot)]
    assert [sample.labels for sample in family.samples] == expected
    assert [labels["alertstate"] for labels in expected] == ["firing", "pending", "pending"]


def test_the_daemons_status_is_read_at_each_scrape(unserved):
    unserved.set_status(targets=[TARGET], standby=True, state_error="disk full", reload_ok=False)

    expected = {"sent_total": 7, "errors_total": 2, "dropped_total": 1, "backlog": 4}
    for name, value in {**expected, "last_success_timestamp_seconds": START + 0.5}.items():
        assert values(unserved, f"rarewatch_delivery_{name}", "receiver") == {'am "one"': value}
    assert values(unserved, "rarewatch_standby") == {None: 1}
    assert values(unserved, "rarewatch_state_up") == {None: 0}
    assert values(unserved, "rarewatch_config_last_reload_successful") == {None: 0}


def test_a_monitor_that_is_not_retained_leaves(unserved):
    unserved.show({"a": (0, 1)}, name="kept")
    unserved.show({"a": (0, 1)}, name="dropped")
    unserved.registry.retain(["kept", "not yet polled"])

    assert list(unserved.registry.snapshots()) == ["kept"]
    assert b'"dropped"' not in unserved.registry.metrics_text()


@settings(max_examples=60)
@given(
    st.lists(
        st.none()
        | st.dictionaries(st.sampled_from("abc"), st.sampled_from([None, (0, 0), (0, 9000), (9, 10)])),
        max_size=12,
    ),
    st.sampled_from(["counter", "snapshot"]),
)
def test_what_is_reused_between_polls_equals_a_fresh_rendering(polls, kind):
    bench, registry = Bench(make_monitor(kind=kind)), SnapshotRegistry(lambda: RUNNING, None)
    for index, rows in enumerate(polls):
        now = START + 60 * index
        if rows is None:
            snapshot = bench.fail(now)
        else:
            usable = {key: counts for key, counts in rows.items() if counts}
            found = readings(usable, rows.keys() - usable.keys(), threshold=0.01 / (1 + index // 3))
            snapshot = bench.poll(now, found)
        fresh = SnapshotRegistry(lambda: RUNNING, None)
        registry.publish(snapshot)
        fresh.publish(snapshot)
        assert registry.metrics_text() == fresh.metrics_text()


@pytest.fixture
def varied(site):
    site.every_kind()
    site.show({(): (5, 10)}, name="unlabelled", labels=())
    site.show({(text, ""): (1, 10) for text in AWKWARD}, name="odd", labels=("a", "b"))
    site.show({f"l{i}": (i % 3, 10**15 + i) for i in range(5000)}, name="large")
    site.publish(site.bench(name="down", windows=["1h", "month"]).fail(START))
    all_dirty(site)
    site.set_status(targets=[TARGET])
    return site


def test_promtool_finds_no_fault(varied, promtool):
    assert promtool("check", "metrics", input=varied.get("/metrics").content + web_config_text(True)) == ""


def test_each_family_is_one_group_across_monitors(varied):
    lines = [line for line in varied.registry.metrics_text().split(b"\n") if line.startswith(b"rarewatch_")]
    names = [re.match(rb"\w+", line)[0] for line in lines]
    firsts = [name for name, before in zip(names, [None, *names], strict=False) if name != before]
    assert len(firsts) == len(set(firsts)) > 20


def test_prometheus_reads_what_was_published(varied, prometheus):
    server = prometheus([varied.url])
    server.wait_for("up == 1")

    odd = server.query('rarewatch_failures{monitor="odd"}')
    assert sorted(labels["a"] for labels, _ in odd) == sorted(AWKWARD)
    assert server.query('count(rarewatch_verdict{monitor="large"})') == [({}, 5000)]
    assert server.query('sum(rarewatch_verdict{monitor="unlabelled"})') == [({}, 2)]
    upper = varied.registry.snapshots()["large"].windows[0].upper
    assert server.query('max(rarewatch_upper_bound{monitor="large"})') == [({}, upper.max())]


def test_only_a_scrape_has_process_metrics(site):
    if not Path("/proc/self/stat").exists():
        pytest.skip("process metrics are read from /proc")
    assert "\nprocess_cpu_seconds_total " in site.get("/metrics").text
    assert b"process_" not in site.registry.metrics_text()


def test_every_metric_is_documented(varied):
    text = (varied.registry.metrics_text() + web_config_text(True)).decode()
    page = (Path(__file__).parents[3] / "docs" / "metrics.md").read_text()
    assert set(re.findall(r"# TYPE (\w+)", text)) == set(re.findall(r"^\| `(rarewatch_\w+)`", page, re.M))
    assert [reason for reason in RejectReason if f"`{reason}`" not in page] == []
