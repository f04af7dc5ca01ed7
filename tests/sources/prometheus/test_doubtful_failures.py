"""Failures that only rejected or skipped samples showed widen the upper limit."""

import json
from datetime import UTC, datetime

import pytest

from tests.sources.prometheus.rig import START, MetricsRig, write_config
from tests.sources.prometheus.test_counting import target

SCRAPES = 80
FULL = 65535
UP = [1] * SCRAPES
STEADY = [10**6 * step for step in range(1, SCRAPES + 1)]
RESTARTS = STEADY[:12] + STEADY[: SCRAPES - 12]
HEALTHY = target("b", UP, ok=STEADY, bad=[0] * SCRAPES)


def pod(ok, bad, name="a"):
    """The last value of `bad` stays for as long as `ok` goes on."""
    return target(name, [1] * len(ok), ok=ok, bad=bad + bad[-1:] * (len(ok) - len(bad)))


def selectors(job, **codes):
    codes = codes or {"failures": "bad", "trials": "ok"}
    return {role: f'requests_total{{job="{job}", code="{code}"}}' for role, code in codes.items()}


CASES = {
    "saturated_and_restarted": (pod(RESTARTS, [5] * 8 + [FULL] * 4 + [0]), FULL - 5),
    "saturated_and_cleared": (pod(STEADY, [5] * 8 + [FULL] * 4 + [0]), FULL - 5),
    "saturated_and_removed": (pod(STEADY[:12], [5] * 8 + [FULL]) + HEALTHY, FULL - 5),
    "born_saturated": (pod(RESTARTS, [None] * 8 + [FULL] * 4 + [0]), FULL),
    "fractional_and_restarted": (pod(RESTARTS, [5] * 8 + [9000.5] * 4 + [0]), 8996),
    # Doubles are 2 apart here, so 2 more failures may be hidden.
    "imprecise_and_restarted": (pod(RESTARTS, [2**53] * 8 + [2**53 + 9000] * 4 + [0]), 9002),
    "above_the_trials_and_removed": (pod(STEADY[:12], [5] * 8 + [10**7 + 5]) + HEALTHY, 10**7),
    "a_placeholder": (pod(RESTARTS, [5] * 8 + [2**32 - 1] * 4 + [0]), 0),
    "negative": (pod(RESTARTS, [5] * 8 + [-1] * 4 + [0]), 0),
}
OTHERS = {
    "stays_stuck": pod(STEADY, [5] * 8 + [FULL]) + HEALTHY,
    "passes_through": pod(STEADY, [FULL - 9] * 8 + [FULL] * 4 + [FULL + 1]),
    "cleared_on_read": pod(STEADY, [0] * 4 + [3, 1, 0, 2] * 3 + [9000, 0]),
    "difference": target(
        up=UP,
        ok=RESTARTS,
        good=[*STEADY[:8], *(each - 8999.5 for each in STEADY[8:12]), *RESTARTS[12:]],
    ),
}
EVENING = START + 86400 - 450
"""Histories that begin here have their 31st scrape at midnight."""
OVER_MIDNIGHT = {
    "stuck_at_midnight": (pod(STEADY, [5] * 20 + [FULL]) + HEALTHY, FULL - 5),
    "restarted_at_midnight": (pod(STEADY[:31] + STEADY[:49], [5] * 20 + [FULL] * 11 + [0]), FULL - 5),
    "restarted_after_midnight": (pod(STEADY[:50] + STEADY[:30], [5] * 20 + [FULL] * 30 + [0]), FULL - 5),
    "recovered_after_midnight": (pod(STEADY, [5] * 20 + [FULL] * 45 + [FULL + 1]), FULL - 5),
    "removed_after_midnight": (pod(STEADY[:40], [5] * 20 + [FULL]) + HEALTHY, FULL - 5),
    "above_the_trials_at_midnight": (pod(STEADY, [5] * 20 + [35 * 10**6 + 5]), 35 * 10**6),
    "saturated_after_midnight": (pod(STEADY[:50] + STEADY[:30], [5] * 40 + [FULL] * 10 + [0]), 0),
}
LONG = [10**6 * step for step in range(1, 201)]
ALL_EVENING = {
    "long_rejection": pod(LONG, [5] * 30 + [FULL] * 60 + [FULL + 1]),
    "long_above_the_trials": pod(LONG, [5] * 30 + [80 * 10**6 + 5]),
    "late_recovery": pod(LONG, [5] * 140 + [FULL] * 4 + [FULL + 1]),
    "late_restart": pod(LONG[:144] + LONG[:56], [5] * 140 + [FULL] * 4 + [0]),
    "late_and_stuck": pod(LONG, [5] * 100 + [FULL]),
}
"""These also begin at EVENING, each beside a healthy pod."""


@pytest.fixture(scope="module")
def store(metric_store):
    jobs = {name: history for name, (history, _) in CASES.items()} | OTHERS
    history = [(labels | {"job": job}, samples) for job, series in jobs.items() for labels, samples in series]
    evenings = {job: series for job, (series, _) in OVER_MIDNIGHT.items()}
    evenings |= {job: series + pod(LONG, [0], "b") for job, series in ALL_EVENING.items()}
    history += [
        (labels | {"job": job}, [(time - START + EVENING, value) for time, value in samples])
        for job, series in evenings.items()
        for labels, samples in series
    ]
    return metric_store("prometheus", history)


@pytest.fixture
def follow(store, tmp_path):
    """Polls a job's whole history, and restarts the daemon while its samples are rejected."""
    rigs = []

    def run(job, moments=(0, 60, 120, 150, 160, 180, 210, 240, 600, 900, 1200), **codes):
        keys = selectors(job, **codes)
        rigs.append(
            rig := MetricsRig(store, tmp_path, windows=["all"], backfill="0s", threshold=1e-5, **keys)
        )
        for moment in moments:
            rig.poll(START + moment - rig.now)
            if moment == 160:
                rig.restart()
        return rig

    yield run
    for rig in rigs:
        rig.close()


def doubtful(rig):
    return rig.snapshot.window("all").doubtful_at(0)


@pytest.mark.parametrize("moments", [{}, {"moments": (0, 60, 400, 800, 1200)}], ids=["short", "long"])
@pytest.mark.parametrize("case", CASES)
def test_failures_that_were_shown_and_never_counted_are_doubtful(follow, case, moments):
    rig, lost = follow(case, **moments), CASES[case][1]
    assert (rig.totals()[0], doubtful(rig)) == (0, lost)
    assert not rig.snapshot.stale.any()
    assert (rig.snapshot.window("all").upper[0] > 1e-5) == bool(lost)


def test_failures_that_the_next_good_sample_includes_are_counted_and_not_doubtful(follow):
    rig = follow("passes_through")
    assert (rig.totals()[0], doubtful(rig)) == (10, 0)


def test_a_first_slice_that_is_rejected_leaves_its_failures_doubtful(follow):
    rig = follow("passes_through", moments=(0, 400, 1200))
    assert (rig.totals()[0], doubtful(rig)) == (0, 10)


def test_failures_that_are_a_difference_are_doubtful_too(follow):
    assert doubtful(follow("difference", successes="good", trials="ok")) == 9000


def test_failures_that_are_no_running_total_are_doubtful(follow):
    assert 9000 <= doubtful(follow("cleared_on_read")) <= 9000 + 3 * (3 + 1 + 2)


def test_an_edit_of_the_selectors_keeps_the_doubt(follow):
    rig = follow("saturated_and_restarted", moments=(0, 120, 150))
    rig.restart(failures=rig.keys["failures"].replace("code=", "code=~"))
    rig.poll(1050)
    assert doubtful(rig) == FULL - 5


def test_a_sum_has_no_limits_while_one_part_stays_rejected(follow):
    assert follow("stays_stuck").snapshot.stale.all()


@pytest.mark.parametrize("case", ["saturated_and_restarted", "above_the_trials_and_removed"])
def test_a_replay_has_the_same_doubts(cli, store, tmp_path, case):
    keys = {**selectors(case), "windows": ["all"], "threshold": 1e-5}
    path = write_config(tmp_path / "rarewatch.yaml", store.url, keys)
    since, until = (datetime.fromtimestamp(START + at, UTC).isoformat() for at in (0, 1200))
    result = cli("replay", path, "--since", since, "--until", until, "--format", "json")
    (series,) = json.loads(result.out)["series"]
    assert (series["doubtful_failures"], series["verdict"]) == (CASES[case][1], "undecided")
    assert "imprecise" not in [each["reason"] for each in json.loads(result.out)["rejected"]]


@pytest.mark.parametrize("case", OVER_MIDNIGHT)
def test_a_day_allows_for_the_failures_that_were_waiting_when_it_ended(store, tmp_path, case):
    keys = {**selectors(case), "windows": ["day"], "threshold": 1e-5, "backfill": "0s"}
    rig = MetricsRig(store, tmp_path, now=EVENING, **keys)
    for moment in (0, 120, 240, 360, 450, 480, 510, 700, 1200):
        rig.poll(EVENING + moment - rig.now)
        if moment == 450:
            rig.restart()
    rig.close()
    (entry,), waiting = rig.report(), OVER_MIDNIGHT[case][1]
    assert (entry["doubtful_failures"], entry["verdict"]) == (
        waiting,
        "undecided" if waiting else "compliant",
    )


@pytest.mark.parametrize("every", ["30s", "47s"])
@pytest.mark.parametrize("case", OVER_MIDNIGHT)
def test_a_replayed_day_allows_for_them_too(cli, store, tmp_path, case, every):
    keys = {**selectors(case), "windows": ["day"], "threshold": 1e-5, "every": every}
    path = write_config(tmp_path / "rarewatch.yaml", store.url, keys)
    since, until = (datetime.fromtimestamp(EVENING + at, UTC).isoformat() for at in (0, 1200))
    result = cli("replay", path, "--since", since, "--until", until, "--format", "json")
    assert json.loads(result.out)["periods"][0]["doubtful_failures"] == OVER_MIDNIGHT[case][1]


@pytest.mark.parametrize(
    ("case", "failures"), [("long_rejection", FULL - 4), ("long_above_the_trials", 80 * 10**6)]
)
def test_a_day_doubts_the_failures_of_a_long_rejection_at_its_start(store, tmp_path, case, failures):
    keys = {**selectors(case), "windows": ["day", "all"], "threshold": 1e-5, "backfill": "0s"}
    rig = MetricsRig(store, tmp_path, now=EVENING, **keys)
    for moment in range(0, 2400, 60):
        rig.poll(EVENING + moment - rig.now)
    rig.close()
    day = rig.snapshot.window("day")
    assert (rig.totals()[0], day.failures[0], day.doubtful_at(0)) == (failures, 0, failures)


@pytest.mark.parametrize("every", ["30s", "47s"])
@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("late_recovery", [(FULL - 4, 0, "breached")]),
        ("late_restart", [(0, FULL - 5, "undecided")]),
        ("late_and_stuck", []),
    ],
)
def test_a_long_replay_sees_a_pod_that_saturates_near_its_end(cli, store, tmp_path, case, expected, every):
    keys = {**selectors(case), "windows": ["all"], "threshold": 1e-5, "every": every}
    path = write_config(tmp_path / "rarewatch.yaml", store.url, keys)
    since, until = (datetime.fromtimestamp(EVENING + at, UTC).isoformat() for at in (0, 2880))
    found = json.loads(cli("replay", path, "--since", since, "--until", until, "--format", "json").out)
    assert [(s["failures"], s["doubtful_failures"], s["verdict"]) for s in found["series"]] == expected
    assert len(found["withdrawn"]) == (not expected)
