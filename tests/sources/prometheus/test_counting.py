"""Histories in real servers give the true counts, however they are cut into slices."""

import re
from contextlib import closing
from pathlib import Path

import pytest

from rarewatch.config.load import load_settings
from rarewatch.polling.clock import Moment
from rarewatch.polling.startup import open_manager
from rarewatch.sources.prometheus import api
from tests.servers.daemon import write_config
from tests.servers.metric_stores import STORES
from tests.sources.prometheus.fleet import FAILURES, TRIALS, Fleet
from tests.sources.prometheus.rig import START, MetricsRig

_ = None
STEADY = [1000 * step for step in range(1, 11)]
"""9,000 trials after the baseline."""


def target(name="a", up=(1,) * 10, offsets=(), labels=(), **series):
    """Each list has a value for each scrape, 15 s apart. `ok` and `bad` are the requests with each code."""
    own, history = {"instance": name, **dict(labels)}, []
    for role, values in {"up": up or (), **series}.items():
        metric = {"__name__": "up"} if role == "up" else {"__name__": "requests_total", "code": role}
        offset = dict(offsets).get(role, 1)
        samples = [(START + 15 * at + offset, value) for at, value in enumerate(values) if value is not None]
        history += [(metric | own, samples)] * bool(samples)
    return history


CASES = {
    "born_at_its_first_failure": (target(ok=STEADY, bad=[_, _, _, 1, 1, 1, 2, 2, 2, 2]), (2, 9002)),
    "born_without_up": (target(up=None, ok=STEADY, bad=[_, _, _, 1, 1, 1, 2, 2, 2, 2]), (2, 9002)),
    "all_born_on_an_idle_target": (target(ok=[_] * 8 + [5, 9], bad=[_] * 8 + [1, 1]), (1, 10)),
    "a_new_target_takes_a_baseline": (
        target(ok=STEADY)
        + target("b", [_] * 7 + [0, 1, 1], ok=[_] * 8 + [10**9, 10**9 + 5], bad=[_] * 8 + [70, 71]),
        (1, 9006),
    ),
    "back_with_its_old_value": (
        target(ok=[*STEADY[:5], 900, 1900, 2900, 3900, 4900], bad=[_, 1, 1, 1, 1, _, _, 1, 1, 1]),
        (2, 8902),
    ),
    "the_same_value_across_a_restart": (
        target(ok=[*STEADY[:5], 900, 1900, 2900, 3900, 4900], bad=[_, *[1] * 9]),
        (2, 8902),
    ),
    "a_restart_with_nothing_to_show_at_first": (
        target(ok=[*STEADY[:5], _, 900, 1900, 2900, 3900], bad=[_, 1, 1, 1, 1, _, _, 1, 1, 1]),
        (2, 7902),
    ),
    "a_restart_to_zeros": (
        target(ok=[*STEADY[:5], 0, 900, 1900, 2900, 3900], bad=[0, 1, 1, 1, 1, 0, 0, 1, 1, 1]),
        (2, 7902),
    ),
    "expired_and_back_with_no_restart": (target(ok=STEADY, bad=[_, 1, 1, _, _, 1, 1, _, 3, 3]), (5, 9005)),
    "expired_without_up": (target(up=None, ok=STEADY, bad=[_, 1, 1, _, _, 1, 1, _, 3, 3]), (5, 9005)),
    "one_of_two_restarts": (
        target(ok=STEADY, bad=[1000, *[1001] * 9])
        + target("b", ok=[*STEADY[:5], *STEADY[:5]], bad=[5] * 5 + [2] * 5),
        (3, 18003),
    ),
    "failed_scrapes_are_no_absence": (
        target(
            up=[1, 1, 1, 0, 0, 0, 1, 1, 1, 1],
            ok=[*STEADY[:3], _, _, _, *STEADY[6:]],
            bad=[3, 3, 3, _, _, _, 4, 4, 4, 4],
        ),
        (1, 9001),
    ),
    "replicas_dip": (
        target(
            ok=[10**6 + each for each in (0, 1000, 2000, 1900, 4000, 5000, 4990, 7000, 8000, 9000)],
            bad=[0, 0, 1, 0, 1, 2, 1, 2, 2, 2],
        ),
        (2, 9002),
    ),
    "only_the_failures_dip": (
        target(ok=[10**6 + each for each in STEADY], bad=[1, 1, 2, 1, 2, 2, 2, 2, 2, 2]),
        (1, 9001),
    ),
    "an_exporter_shows_nothing_once": (
        target(
            ok=[_ if at == 4 else 10**9 + each for at, each in enumerate(STEADY)],
            bad=[3, 3, 3, 3, _, 3, 3, 4, 4, 4],
        ),
        (1, 9001),
    ),
    "an_exporter_shows_zeros_twice": (
        target(
            ok=[0 if at in (4, 5) else 10**9 + each for at, each in enumerate(STEADY)],
            bad=[3, 3, 3, 3, 0, 0, 3, 4, 4, 4],
        ),
        (1, 9001),
    ),
    "many_failures_are_left_out_once": (
        target(ok=STEADY, bad=[500, 500, 500, _, 501, 501, 501, 501, 501, 501]),
        (1, 9001),
    ),
    "timestamps_of_their_own": (
        target(
            offsets={"ok": 5, "bad": 11},
            ok=[10**6 + each for each in STEADY],
            bad=[3, _, 3, _, _, 4, 3, 4, _, 4],
        ),
        (1, 9001),
    ),
    "a_restart_with_timestamps_of_their_own": (
        target(offsets={"ok": 5, "bad": 11}, ok=[*STEADY[:5], *STEADY[:5]], bad=[1] * 10),
        (1, 9001),
    ),
    "two_clusters_share_an_address": (
        target(labels={"dc": "x"}, ok=[10**6 + each for each in STEADY], bad=[3] * 10)
        + target(labels={"dc": "y"}, up=[_] * 5 + [1] * 5, ok=[_] * 5 + [10**9] * 5, bad=[_] * 5 + [7] * 5),
        (0, 9000),
    ),
    "an_incident_is_counted_whole": (target(ok=STEADY, bad=[_] * 5 + [10**6] * 5), (10**6, 10**6 + 9000)),
    "past_2_to_the_53": (
        target(ok=[2**63 + 2**40 * step for step in range(10)], bad=[5] * 9 + [6]),
        (1, 9 * 2**40 + 1),
    ),
}
OTHERS = {
    "nan": target(ok=[*STEADY[:3], float("nan"), *STEADY[4:]], bad=[0] * 10),
    "seconds": target(ok=[step * 1.25 for step in range(10)], bad=[step * 0.07 for step in range(10)]),
    "wraps": target(ok=[(2**32 - 3500 + each) % 2**32 for each in STEADY], bad=[2] * 10),
    "stuck": target(ok=STEADY, bad=[65530, 65531, *[65535] * 8]),
    "gauge": target(up=[1] * 40, ok=[10**6 + 1000 * step for step in range(40)], bad=[3, 1, 0, 2] * 10),
    "one_dies": target(up=[1] * 200, ok=[10**5 * step for step in range(200)])
    + target(
        "b",
        [1] * 20 + [0] * 180,
        ok=[1000 * step for step in range(20)],
        bad=[900 * step for step in range(20)],
    ),
    "all_die": target(
        up=[1] * 20 + [0] * 180,
        ok=[1000 * step for step in range(20)],
        bad=[900 * step for step in range(20)],
    ),
    "app": target(ok=STEADY),
    "logs": target("b", offsets={"up": 7, "bad": 7}, bad=[_, _, 1, 1, 1, 1, 2, 2, 2, 2]),
    "churn": [
        (labels | {"instance": str(pod)}, [(at + 3600 * pod, value) for at, value in samples])
        for pod in range(96)
        for labels, samples in target(ok=STEADY, bad=[_] * 9 + [1])
    ],
}
FLEET = Fleet(START, scrapes=480, seed=1, lifetime=60)


@pytest.fixture(scope="module", params=STORES)
def store(request, metric_store):
    jobs = {name: history for name, (history, _) in CASES.items()} | OTHERS
    history = [(labels | {"job": job}, samples) for job, series in jobs.items() for labels, samples in series]
    if request.param != "prometheus":
        history = [each for each in history if each[0]["job"] != "nan"]
    store = metric_store(request.param, history + FLEET.history)
    store.name = request.param
    return store


@pytest.fixture
def watch(store, tmp_path):
    rigs = []

    def start(job=None, **keys):
        selectors = {
            "failures": f'requests_total{{job="{job}", code="bad"}}',
            "trials": f'requests_total{{job="{job}"}}',
        }
        keys = {key: value for key, value in (selectors | keys).items() if value is not None}
        rigs.append(MetricsRig(store, tmp_path / str(len(rigs)), **keys))
        return rigs[-1]

    yield start
    for rig in rigs:
        rig.close()


@pytest.mark.parametrize("case", CASES)
def test_a_case_counts_the_same_in_one_slice_and_in_many(watch, store, case):
    expected = CASES[case][1]
    if case == "past_2_to_the_53" and store.name != "prometheus":
        # VictoriaMetrics keeps fewer digits of such a number than a double has.
        expected = 1, pytest.approx(expected[1], rel=1e-6)
    whole = watch(case, windows=["all"], backfill="150s")
    whole.poll_at(START + 150)
    assert whole.totals() == expected
    if store.name == "prometheus":
        live = watch(case, windows=["all"], backfill="0s", every="10s", gone_after="1h", stale_after="90s")
        for moment in range(0, 151, 10):
            live.poll_at(START + moment)
            if moment == 70:
                live.restart()
        assert live.totals() == expected


def test_a_fleet_with_restarts_and_new_pods_is_counted_exactly(watch):
    assert FLEET.restarts > 10 and FLEET.pods > 10 and FLEET.counts["/search"][0] > 50
    keys = {"failures": FAILURES, "trials": TRIALS, "labels": ["route"], "gone_after": "1d"}
    whole = watch(**keys, backfill="3h", windows=["3h", "all"])
    whole.poll_at(FLEET.end)
    assert whole.counts() == whole.counts("3h") == FLEET.counts
    assert whole.snapshot.health.counter_resets > 0
    assert not any(whole.skipped.values())

    live = watch(**keys, backfill="0s", every="5m")
    for moment in range(START, FLEET.end + 307, 307):
        live.poll_at(moment)
        live.restart()
    assert live.counts() == FLEET.counts


def test_any_two_of_the_three_give_the_same_counts(watch):
    good = 'http_requests_total{job="api", code!~"5.."}'
    for keys in ({"failures": FAILURES, "trials": None}, {"failures": None, "trials": TRIALS}):
        rig = watch(**keys, successes=good, labels=["job"], windows=["all"], backfill="3h")
        rig.poll_at(FLEET.end)
        assert rig.counts() == {"api": tuple(map(sum, zip(*FLEET.counts.values(), strict=True)))}
        assert rig.snapshot.monitor.labels == ("exported_job",)


def test_a_latency_objective_from_a_histogram(watch):
    keys = {"failures": None, "trials": "latency_seconds_count", "windows": ["all"], "backfill": "3h"}
    rig = watch(**keys, successes='latency_seconds_bucket{le="1"}')
    rig.poll_at(FLEET.end)
    assert rig.totals() == (FLEET.slow, sum(trials for _, trials in FLEET.counts.values()))

    rig = watch(**keys, successes='latency_seconds_bucket{le="0.5"}')
    health = rig.poll(FLEET.end - START).health
    assert 'has no bucket with le="0.5"' in health.error
    assert rig.totals() == (0, 0) and rig.story("breach") == []

    rig = watch(**keys, successes='latency_seconds_bucket{le=~"0.1|1.0"}')
    assert "the larger holds the smaller" in rig.poll(FLEET.end - START).health.error


def test_slices_shrink_until_the_answer_fits(watch, monkeypatch):
    monkeypatch.setattr(api, "MOST_BYTES", 40_000)
    monkeypatch.setattr(api, "_BYTES_A_SERIES", 0)
    rig = watch(
        failures=FAILURES, trials=TRIALS, labels=["route"], windows=["all"], backfill="3h", gone_after="1d"
    )
    rig.poll_at(FLEET.end)
    assert rig.counts() == FLEET.counts


def test_slices_begin_short_and_are_halved_after_a_timeout(watch, monkeypatch):
    raw_samples, lengths = api.QueryApi.raw_samples, []

    def slow_server(self, selector, span, until):
        lengths.append(span[1] - span[0])
        return raw_samples(self, selector, span, until if lengths[-1] <= 1000 else 0.0)

    monkeypatch.setattr(api.QueryApi, "raw_samples", slow_server)
    rig = watch("app", windows=["all"], backfill="2000s")
    assert "within its `timeout`" in rig.poll(150).health.error
    rig.poll_at(START + 180)
    assert lengths[:2] == [1800, 900] and rig.totals() == (0, 9000)


def test_time_before_the_first_sample_is_not_watched(watch):
    rig = watch("app", windows=["30d", "month"])
    snapshot = rig.poll_at(START + 150)
    assert [round(snapshot.window(name).watched[0]) for name in ("30d", "month")] == [149, 149]


def counted(watch, job, **keys):
    rig = watch(job, windows=["all"], backfill="1h", **keys)
    rig.poll(150)
    return rig


def test_factors_fractions_wraps_and_two_jobs(watch, store):
    def scaled(job, factor):
        return {
            "failures": f'{factor} * requests_total{{job="{job}", code="bad"}}',
            "trials": f'{factor} * requests_total{{job="{job}", code="ok"}}',
        }

    assert counted(watch, "seconds", **scaled("seconds", 100)).totals() == (63, 1125)
    assert "name a counter of whole things" in counted(watch, "seconds").snapshot.health.error
    assert counted(watch, "wraps", **scaled("wraps", 8), wrap=32).totals() == (0, 72000)
    assert counted(watch, "app", failures='requests_total{job="logs"}').totals() == (2, 9000)
    if store.name == "prometheus":
        assert counted(watch, "nan").totals() == (0, 9000)


@pytest.mark.parametrize("job", ["stuck", "gauge"])
def test_failures_that_cannot_be_counted_withdraw_the_limits(watch, job):
    rig = watch(job, windows=["all"], backfill="0s", threshold=0.5, every="15s")
    for _ in range(11 if job == "stuck" else 40):
        snapshot = rig.poll(15 * bool(rig.manager))
    assert snapshot.stale.all() and rig.totals()[1] < 12_000


@pytest.mark.parametrize("job", ["one_dies", "all_die"])
def test_dead_targets_do_not_look_like_recovery(watch, job):
    rig = watch(job, windows=["10m"], backfill="0s", every="2m")
    rig.poll(0)
    rig.poll_for(2880, every=120)
    assert rig.story("breach") == ["firing"]
    assert rig.skipped.get("counter_missing", 0) == (job == "one_dies")
    assert rig.story("missing" if job == "one_dies" else "stale") == ["firing"]


def test_pods_that_churn_are_forgotten(watch):
    rig = watch("churn", windows=["all"], backfill="0s", every="4h")
    sizes = []
    for hour in range(0, 97, 4):
        rig.poll_at(START + 3600 * hour)
        ingestor = rig.manager.pollers["m"].tracker._ingestor
        memory = ingestor._totals.memory
        sizes.append(
            [
                table.size
                for table in (memory.counters, memory.targets, memory.parts, ingestor._counters.table)
            ]
        )
    assert rig.totals() == (96, 96 * 9001)
    assert [max(each) for each in zip(*sizes[15:], strict=True)] == [
        max(each) for each in zip(*sizes[:15], strict=True)
    ]


def test_an_edited_selector_takes_new_baselines(watch):
    rig = watch("one_of_two_restarts", windows=["all"], backfill="0s", failures='requests_total{code="none"}')
    rig.poll(0)
    rig.poll(90)
    rig.restart(failures='requests_total{job="one_of_two_restarts", code="bad"}')
    rig.poll(60)
    assert rig.totals() == (0, 10003 + 6000)


def test_a_move_to_a_database_and_back_counts_nothing_twice(watch):
    rig = watch("app", windows=["all"], backfill="1h")
    rig.poll(50)
    rig.close()
    query = {"kind": "counter", "query": "SELECT 0 AS failures, 7 AS trials", "threshold": 0.001}
    settings = load_settings(write_config(rig.folder / "sql.yaml", "sqlite:///d.db", query))
    with closing(open_manager(settings, lambda *_: None, lambda: Moment(rig.now, rig.now))) as manager:
        assert manager.store.archive("m").get("scraped/counters") is None
    rig.manager = None
    rig.poll(100)
    assert rig.totals() == (0, 3000 + 5000)


def test_the_manual_sets_our_count_beside_increase(metric_store, tmp_path):
    fleet = Fleet(START, scrapes=1440, seed=2, pods=8, failure_rate=1.5e-5, lifetime=240)
    failures = sum(each for each, _ in fleet.counts.values())
    rows = {}
    for name in STORES:
        store = metric_store(name, fleet.history)
        with closing(
            MetricsRig(
                store, tmp_path / name, failures=FAILURES, trials=TRIALS, windows=["all"], backfill="7h"
            )
        ) as rig:
            rig.poll_at(fleet.end)
        (whole,) = store.query(f"sum(increase({FAILURES}[7h]))", fleet.end)
        (by_minute,) = store.query(f"sum_over_time(sum(increase({FAILURES}[1m]))[7h:1m])", fleet.end + 60)
        rows[name] = [rig.totals()[0], whole, by_minute]
    manual = (Path(__file__).parents[3] / "docs/prometheus.md").read_text()
    assert f"{fleet.pods} pods, {fleet.restarts} restarts and {failures} failures" in " ".join(
        manual.split()
    ), rows
    shown = re.findall(r"(?m)^\| [^|]+ \| \**([\d.]+)\** \| \**([\d.]+)\** \|$", manual)
    assert [tuple(map(float, row)) for row in shown] == [
        tuple(round(each, 1) for each in row) for row in zip(*rows.values(), strict=True)
    ]
    assert [row[0] for row in rows.values()] == [failures] * 2
