import math
import random
from dataclasses import replace

import pytest

from rarewatch.monitoring.alerts.conditions import CONDITIONS
from rarewatch.monitoring.alerts.messages import active_alerts
from rarewatch.monitoring.storage.checkpoint import retire
from tests.builders import DAY, HOUR, START, Bench, make_monitor, make_rule, readings

BAD, CLEAN, THIN = (100, 1000), (0, 10**6), (0, 1)


class Link(Bench):
    """Series `a` rises as told, once a poll, beside a clean series `b`."""

    def __init__(self, **settings):
        super().__init__(make_monitor(**{"windows": ["5m"], **settings}))
        self.now, self.totals, self.clean = START - 30, (0, 0), 0
        self.rise(THIN)

    def rise(self, increase, polls=1, row="good"):
        for _ in range(polls):
            self.now += 30
            self.totals = (self.totals[0] + increase[0], self.totals[1] + increase[1])
            self.clean += 10**6
            rows = {"b": (0, self.clean), **({"a": self.totals} if row == "good" else {})}
            snapshot = self.poll(self.now, readings(rows, rejected=["a"] * (row == "rejected")))
        return snapshot

    def outage(self, polls):
        for _ in range(polls):
            self.now += 30
            snapshot = self.fail(self.now)
        return snapshot


def states(snapshot, alertname="RarewatchBreach"):
    return [alert.state for alert in active_alerts(snapshot) if alert.labels["alertname"] == alertname]


def test_a_breach_tells_a_woken_person_what_happened():
    bench = Bench(make_monitor(threshold=1e-12, description="Bit errors"))
    bench.poll(START, {"ams-1": (0, 0)})
    bench.poll(START + HOUR, {"ams-1": (41, 3_600_000_000_000)})
    alert = bench.alerts[0]
    assert alert.labels == {
        "alertname": "RarewatchBreach",
        "monitor": "links",
        "window": "1h",
        "severity": "critical",
        "link": "ams-1",
    }
    # Theorem 1 by hand: (41 + 0.75 (1 - sqrt(1 + 164 theta)) / theta) / 3.6e12 = 7.193e-12, theta = 0.30497
    assert alert.annotations == {
        "summary": "link=ams-1: 41 failures in 3.6e12 trials over 1h. "
        "With 95% confidence the rate is at least 7.19e-12, over the threshold 1e-12.",
        "description": "Bit errors",
    }


def test_one_sided_limits_do_not_claim_their_confidence_together():
    bench = Bench(make_monitor(kind="snapshot", one_sided=True))
    bench.poll(START, {"a": (3, 1000)})
    assert (
        "With 95% confidence in each limit alone, the rate is between"
        in bench.alerts[0].annotations["summary"]
    )


def test_no_traffic_is_undecided_with_no_nan():
    columns = Link().rise((0, 0)).windows[0]
    assert (columns.lower[1], columns.upper[1], columns.verdict[1]) == (0, 1, 1)


@pytest.mark.parametrize(
    ("then", "reason"),
    [(CLEAN, "now compliant"), (THIN, "the evidence aged out"), ((0, 10**5), "no longer proven")],
)
def test_an_end_carries_its_reason(then, reason):
    link = Link()
    link.rise(BAD)
    link.rise(then, polls=11)
    assert link.story("breach") == ["firing", reason]
    end = next(alert for alert in link.alerts if alert.state == "resolved")
    assert (end.annotations["reason"], end.started_at) == (reason, START + 30)


def test_unproven_waits_until_the_window_has_been_watched():
    link = Link()
    link.rise(THIN, polls=9)
    assert link.story("unproven") == []
    link.rise(THIN)
    assert link.story("unproven") == ["firing"]
    link.rise(CLEAN)
    assert link.story("unproven") == ["firing", "now compliant"]


def test_unproven_waits_again_after_an_outage_has_emptied_the_window():
    link = Link()
    link.rise((0, 1000), polls=12)
    link.outage(20)
    link.rise((0, 1000), polls=12)
    assert link.story("unproven") == []


def test_for_holds_an_alert_pending_and_a_dip_starts_it_over():
    bench = Bench(make_monitor(kind="snapshot", rules=(make_rule("breach", "snapshot", pending_for=60),)))
    seen = [
        states(bench.poll(START + 30 * i, {"a": row}))
        for i, row in enumerate([BAD, BAD, CLEAN, BAD, BAD, BAD])
    ]
    assert seen == [["pending"], ["pending"], [], ["pending"], ["pending"], ["firing"]]
    assert bench.story("breach") == ["firing"]


def test_keep_firing_for_bridges_a_dip():
    bench = Bench(make_monitor(kind="snapshot", rules=(make_rule("breach", "snapshot", keep_firing_for=60),)))
    rows = [BAD, CLEAN, CLEAN, BAD, CLEAN, CLEAN, CLEAN]
    seen = [states(bench.poll(START + 30 * i, {"a": row})) for i, row in enumerate(rows)]
    assert seen == [["firing"]] * 6 + [[]]
    assert bench.story("breach") == ["firing", "now compliant"]


def test_an_outage_withdraws_the_limits_and_resolves_nothing():
    link = Link()
    link.rise(BAD)
    snapshot = link.outage(2)
    assert (snapshot.health.up, snapshot.stale.any(), link.story("stale")) == (False, False, [])
    snapshot = link.outage(1)
    assert (snapshot.stale.all(), link.story("stale")) == (True, ["firing"])
    assert snapshot.windows[0].verdict.tolist() == [1, 1]
    assert "the database is down" in link.alerts[-1].annotations["summary"]

    link.outage(100)
    snapshot = link.rise(CLEAN)
    assert link.counts()["a"] == (0, 0)
    assert (link.story("breach"), link.story("stale")) == (["firing"], ["firing", "data is back"])
    link.rise(CLEAN)
    assert link.story("breach") == ["firing", "now compliant"]


def test_a_rejected_row_withdraws_its_own_series_and_holds_its_alert():
    link = Link()
    link.rise(BAD)
    snapshot = link.rise(CLEAN, polls=30, row="rejected")
    assert dict(zip(snapshot.keys, snapshot.stale, strict=True)) == {("a",): True, ("b",): False}
    assert (snapshot.health.up, snapshot.health.rows_rejected["null"]) == (True, 30)
    assert link.story("breach") == ["firing"]


def test_a_dead_collector_resolves_no_breach():
    bench = Bench(make_monitor(windows=["5m"]))
    for poll in range(40):
        bench.poll(
            START + 30 * poll, readings({"a": BAD if poll else (0, 0)}, time=START + 30 * min(poll, 1))
        )
    assert bench.story("breach") == ["firing"]


@pytest.mark.parametrize(
    ("kind", "rows", "good"),
    [
        ("counter", readings({}), False),
        ("snapshot", readings({}), True),
        ("events", readings({}), True),
        *((kind, readings({}, rejected=["a"]), False) for kind in ("counter", "snapshot", "events")),
    ],
)
def test_which_polls_without_usable_rows_are_good(kind, rows, good):
    bench = Bench(make_monitor(kind=kind))
    for poll in range(5):
        snapshot = bench.poll(START + 30 * poll, rows)
    assert (snapshot.health.up, bench.story("stale")) == (good, [] if good else ["firing"])


def test_a_hung_query_goes_stale_without_a_poll():
    link = Link()
    link.rise(CLEAN)
    assert link.tracker.tick(link.now + 89) is None
    (alert,) = link.tracker.tick(link.now + 90)
    assert alert.labels == {"alertname": "RarewatchStale", "monitor": "links", "severity": "warning"}
    assert link.tracker.snapshot.stale.all()
    assert link.tracker.tick(link.now + 91) is None


def test_a_restart_after_a_long_stop_shows_nothing_old_and_pages_nobody():
    link = Link()
    link.rise(CLEAN)
    assert link.restart(link.now + DAY).stale.all()
    assert link.tracker.tick(link.now + DAY + 1) is None
    link.now += DAY
    link.rise(CLEAN)
    assert link.alerts == []


def test_a_series_that_is_no_longer_returned_leaves_and_may_come_back():
    link = Link(windows=["1h"], gone_after=90.0)
    link.rise(BAD)
    assert ("a",) in link.rise((0, 0), polls=2, row="absent").keys
    assert link.rise((0, 0), row="absent").keys == [("b",)]
    assert link.story("breach") == ["firing", "series gone"]
    link.rise(THIN)
    assert (link.counts()["a"], link.story("breach")[2:]) == ((100, 1001), ["firing"])


def test_an_outage_does_not_count_towards_a_series_being_gone():
    link = Link()
    link.rise(BAD)
    link.outage(10)
    link.rise(THIN, row="absent")
    assert link.story("breach") == ["firing"]


def test_history_is_forgotten_after_forget_after():
    link = Link(windows=["all"], forget_after=600.0, gone_after=90.0)
    link.rise(BAD)
    link.rise((0, 0), polls=25, row="absent")
    link.rise(THIN)
    assert link.counts()["a"] == (0, 0)


def test_a_series_of_events_stays_until_its_windows_are_empty():
    bench = Bench(make_monitor(kind="events", windows=["5m"], backfill=30.0))
    bench.poll(START, {"a": CLEAN})
    snapshot = bench.poll(START + 270, {})
    assert (snapshot.keys, snapshot.stale.any()) == ([("a",)], False)
    assert bench.poll(START + 300, {}).keys == []


def test_a_breached_series_of_events_that_vanishes_holds_its_page_for_an_hour():
    rules = (make_rule("breach", "5m"), make_rule("missing"))
    bench = Bench(make_monitor(kind="events", windows=["5m"], backfill=30.0, rules=rules))
    bench.poll(START, {"a": BAD})
    for now in range(START + 30, START + HOUR, 30):
        snapshot = bench.poll(now, {"b": CLEAN})
    assert (snapshot.stale.tolist(), bench.story("breach")) == ([True, False], ["firing"])
    assert bench.poll(START + HOUR, {"b": CLEAN}).keys == [("b",)]
    assert bench.story("breach") == ["firing", "series gone"]
    assert bench.story("missing") == ["firing", "no longer true"]


@pytest.mark.parametrize("kind", ["counter", "events", "snapshot"])
def test_without_any_trials_only_an_edit_ends_an_alert(kind):
    window = "snapshot" if kind == "snapshot" else "5m"
    rules = (make_rule("breach", window, keep_firing_for=60), make_rule("unproven", window))
    bench = Bench(make_monitor(kind=kind, windows=[window], rules=rules, backfill=0.0, silent_after=math.inf))
    quiet = {"a": BAD if kind == "counter" else (0, 0)}
    bench.poll(START, {"a": (0, 0)})
    bench.poll(START + 30, {"a": BAD})
    for now in range(START + 60, START + 2 * HOUR, 30):
        bench.poll(now, quiet)
    bench.restart(now)
    bench.poll(now + 30, quiet)
    assert (bench.story("breach"), bench.story("unproven")) == (["firing"], ["firing"])

    bench.restart(now + 40, replace(bench.monitor, threshold=0.5))
    for later in range(60, 150, 30):
        bench.poll(now + later, quiet)
    assert [alert.state for alert in bench.alerts if alert.labels["alertname"] == "RarewatchBreach"] == [
        "firing",
        "resolved",
    ]


def test_series_that_come_and_go_do_not_fire_missing():
    bench, chance = Bench(make_monitor(rules=(make_rule("missing"),))), random.Random(1)
    for poll in range(200):
        now = START + 30 * poll + chance.uniform(0, 0.5) + HOUR * (poll > 100)
        bench.poll(now, {str(name): (0, int(now)) for name in range(poll, poll + 5)})
    assert bench.alerts == []


def test_a_row_may_bring_its_own_threshold():
    bench = Bench(make_monitor(kind="snapshot"))
    snapshot = bench.poll(START, readings({"a": BAD, "b": BAD}, threshold=[0.5, float("nan")]))
    assert (snapshot.threshold.tolist(), snapshot.windows[0].verdict.tolist()) == ([0.5, 0.001], [0, 2])


def test_a_restart_keeps_a_firing_alert_and_does_not_fire_it_again():
    link = Link()
    link.rise(BAD)
    (alert,) = active_alerts(link.restart(link.now + 10))
    assert (alert.state, alert.started_at) == ("firing", START + 30)
    link.rise(BAD)
    assert link.story("breach") == ["firing"]


def test_edits_keep_an_alert_unless_its_labels_change():
    link = Link()
    link.rise(BAD)
    rule = make_rule("breach", "5m", keep_firing_for=60, annotations={"runbook_url": "https://example.net"})
    link.restart(link.now, replace(link.monitor, rules=(rule,), threshold=0.002))
    link.rise(BAD)
    assert link.story("breach") == ["firing"]
    link.restart(link.now, replace(link.monitor, rules=(replace(rule, labels={"severity": "page"}),)))
    link.rise(BAD)
    assert [(alert.state, alert.labels["severity"]) for alert in link.alerts] == [
        ("firing", "critical"),
        ("resolved", "critical"),
        ("firing", "page"),
    ]


def test_a_removed_monitor_ends_its_alerts_and_keeps_its_history_for_a_while():
    link = Link()
    link.rise(BAD)
    link.outage(3)
    link.tracker.save()
    ended = retire("links", link.archive, link.now)
    assert {alert.fingerprint for alert in ended} == {alert.fingerprint for alert in link.alerts}
    assert retire("links", link.archive, link.now + 300) == []
    assert Bench(link.monitor, link.now, link.archive).counts()["a"] == BAD
    retire("links", link.archive, link.now + 301)
    assert link.archive.records == {}


@pytest.mark.parametrize(("absent", "watched", "story"), [(5, HOUR, ["firing"]), (125, 30, [])])
def test_only_an_absence_longer_than_the_window_makes_unproven_wait_again(absent, watched, story):
    link = Link(windows=["1h"])
    link.rise(THIN, polls=125)
    link.rise((0, 0), polls=absent, row="absent")
    snapshot = link.rise(THIN, polls=2)
    assert snapshot.windows[0].watched[snapshot.keys.index(("a",))] == watched
    assert link.story("unproven") == ["firing", "series gone", *story]


def test_a_stored_alert_of_a_kind_that_this_release_lacks_is_ended(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(CONDITIONS, "newer", CONDITIONS["breach"])
        link = Link(rules=(make_rule("newer", "5m"),))
        link.rise(BAD)
    link.restart(link.now, replace(link.monitor, rules=()))
    assert link.story("newer") == ["firing", "the settings changed"]
