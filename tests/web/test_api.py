import random

import pytest

from rarewatch.documents import alert_document
from rarewatch.monitoring.alerts.messages import active_alerts
from tests.builders import START, make_rule
from tests.web.dirty import crowded, dirty_counters, late_events, silent_feed


def links(site, query):
    return [one["labels"]["link"] for one in site.get(f"/api/v1/series?{query}").json()["series"]]


def walk(site, name, query):
    """Every item, by following `next`."""
    address, items = f"{name}?{query}", []
    while address:
        page = site.get(f"/api/v1/{address}").json()
        items += page[name]
        address = page["next"]
    assert page["total"] == len(items)
    return items


def test_a_series_has_its_counts_limits_and_verdict(site):
    columns = site.show({"a b": (500, 100_000)}).windows[0]

    assert site.get("/api/v1/series").json()["series"] == [
        {
            "monitor": "links",
            "window": "snapshot",
            "labels": {"link": "a b"},
            "failures": 500,
            "trials": 100_000,
            "observed": 0.005,
            "lower": columns.lower[0],
            "upper": columns.upper[0],
            "threshold": 0.001,
            "verdict": "breached",
            "method": "explicit",
            "confidence": 0.95,
            "one_sided": False,
            "burst": 1,
            "undeclared_burst": None,
            "last_data": "2026-01-01T00:00:00Z",
            "page": "monitors/links/series?link=a+b&window=snapshot",
            "stale_reason": None,
            "missing_since": None,
            "incidents": [],
            "under_maintenance": False,
            "excluded_seconds": 0.0,
            "doubtful_failures": 0,
            "maintenance": [],
            "earlier_maintenance": None,
        }
    ]


def test_withdrawn_limits_are_null_and_the_verdict_says_so(site):
    site.every_kind()
    (one,) = site.get("/api/v1/series?verdict=stale").json()["series"]

    assert (one["labels"], one["verdict"]) == ({"link": "silent"}, "stale")
    assert (one["lower"], one["upper"], one["observed"]) == (None, None, None)


def test_counts_past_two_to_the_64_are_exact(site):
    site.show({"a": (2**64 + 1, 10**24 - 1)})
    (one,) = site.get("/api/v1/series").json()["series"]
    assert (one["failures"], one["trials"]) == (2**64 + 1, 10**24 - 1)


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("verdict=undecided", {"idle", "thin"}),
        ("verdict=breached&verdict=compliant", {"bad", "clean"}),
        ("q=LE", {"clean", "idle", "silent"}),
        ("q=le+links+n", {"clean", "idle", "silent"}),
        ("q=le+nt", {"silent"}),
        ("q=link=i", {"idle"}),
        ("label=link=bad", {"bad"}),
        ("label=link=ba", set()),
        ("label=site=x", set()),
        ("label=site=&label=link=bad&monitor=links&window=snapshot&q=", {"bad"}),
        ("offset=99&sort=worst", set()),
    ],
)
def test_filters_choose_series(site, query, expected):
    site.every_kind()
    assert set(links(site, query)) == expected


def test_worst_first_goes_by_verdict_and_then_by_distance_from_the_threshold(site):
    order = {
        "far over": (900, 1000),
        "just over": (30, 10_000),
        "probably over": (2, 1000),
        "probably within": (1, 1200),
        "nearly unknown": (0, 10),
        "nearly shown": (0, 3000),
        "idle": (0, 0),
        "just within": (0, 10**4),
        "far within": (0, 10**20),
    }
    site.show(dict(sorted(order.items())))
    assert links(site, "sort=worst") == list(order)


@pytest.mark.parametrize("order", ["", "&sort=worst"])
def test_pages_hold_every_window_of_every_series_once(site, order):
    generator, expected = random.Random(1), []
    for name, size in {"a": 17, "empty": 0, "b": 23}.items():
        bench = site.bench(name=name, windows=["1h", "all"])
        bench.poll(START, {str(i): (0, 0) for i in range(size)})
        site.publish(bench.poll(START + 30, {str(i): (generator.choice([0, 50]), 9000) for i in range(size)}))
        expected += [(name, str(i), window) for i in range(size) for window in ("1h", "all")]

    paged = walk(site, "series", f"limit=7{order}")
    assert paged == walk(site, "series", f"limit=1000{order}")
    assert sorted((one["monitor"], one["labels"]["link"], one["window"]) for one in paged) == sorted(expected)
    assert {one["window"] for one in walk(site, "series", f"window=all{order}")} == {"all"}


def test_alerts_are_paged_with_firing_ones_first(site):
    rules = (make_rule("unproven", "snapshot", pending_for=60), make_rule("breach", "snapshot"))
    snapshot = site.show({str(i): (i % 2 * 9, 10) for i in range(20)}, rules=rules)

    paged = walk(site, "alerts", "limit=3")
    assert [one["state"] for one in paged] == ["firing"] * 10 + ["pending"] * 20
    assert sorted(paged, key=str) == sorted(map(alert_document, active_alerts(snapshot)), key=str)
    assert (paged[0]["started"], paged[0]["ended"]) == ("2026-01-01T00:00:00Z", None)
    for query, count in {"state=pending": 20, "severity=critical": 10, "label=link=3": 2, "q=19": 2}.items():
        assert len(walk(site, "alerts", query)) == count


def test_a_monitors_own_alert_matches_no_series_label(site):
    site.show({"a": (0, 10**6)})
    site.publish(site.benches["links"].fail(START + 120))

    assert [one["alertname"] for one in walk(site, "alerts", "q=links")] == ["RarewatchStale"]
    assert walk(site, "alerts", "label=link=a") == walk(site, "alerts", "alertname=RarewatchBreach") == []


def test_an_ended_alert_has_its_end_and_reason(unserved):
    unserved.show({"a": (9, 10)})
    unserved.benches["links"].poll(START + 30, {"a": (0, 10**6)})

    document = alert_document(unserved.benches["links"].alerts[-1])
    assert (document["state"], document["reason"]) == ("resolved", "now compliant")
    assert document["ended"] == "2026-01-01T00:00:30Z"


def test_monitors_tell_health_and_count_verdicts(site):
    site.every_kind()
    site.publish(site.bench(name="down").fail(START, "no route to mysql://u:hunter2@db"))
    down, links = walk(site, "monitors", "limit=1")

    assert (down["up"], down["last_success"], down["error"]) == (False, None, "no route to mysql://u:***@db")
    assert (links["up"], links["series"], links["last_success"]) == (True, 5, "2026-01-01T00:02:30Z")
    assert links["windows"][0]["verdicts"] == {"compliant": 1, "undecided": 2, "breached": 1, "stale": 1}
    assert links["alerts"] == {"firing": 4, "pending": 0}


@pytest.mark.parametrize(
    ("address", "status", "message"),
    [
        ("series?verdit=breached", 400, "Unknown parameter 'verdit'"),
        ("series?verdict=bad", 400, "Choose from compliant, undecided, breached, stale"),
        ("series?window=2h", 400, "Choose from snapshot"),
        ("series?limit=0", 400, "from 1 to 1000"),
        ("series?limit=1001", 400, "from 1 to 1000"),
        ("series?offset=-1", 400, "whole number"),
        ("series?offset=%C2%B2", 400, "whole number"),
        ("series?offset=" + "9" * 5000, 400, "whole number"),
        ("series?limit=1&limit=2", 400, "Give it once"),
        ("series?label=link", 400, "NAME=VALUE"),
        ("series?q=" + "a+" * 17, 400, "at most 16"),
        ("alerts?state=resolved", 400, "Choose from firing, overflow, pending"),
        ("monitors?monitor=gone", 404, "no monitor named 'gone'"),
        ("serie", 404, "/api/v1/series"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_request_names_its_cause(site, address, status, message):
    site.every_kind()
    response = site.get(f"/api/v1/{address}")

    assert response.status_code == status
    assert message in response.json()["error"]


def test_a_series_has_its_incidents_and_the_reason_why_it_is_stale(site):
    dirty_counters(site)
    found = {each["labels"]["link"]: each for each in site.get("/api/v1/series").json()["series"]}

    assert (found["clean"]["incidents"], found["clean"]["stale_reason"]) == ([], None)
    assert found["null"]["incidents"] == [
        {
            "kind": "rejected",
            "reason": "null",
            "amount": 2,
            "series": 1,
            "last": "2026-01-01T00:01:30Z",
            "text": "A count was NULL.",
        }
    ]
    assert found["stuck"]["stale_reason"].startswith("The counter fell")
    chosen = site.get("/api/v1/series?incident=restart&incident=rejected").json()["series"]
    assert sorted(each["labels"]["link"] for each in chosen) == ["null", "rebooted"]


def test_a_monitor_says_what_its_counts_lack(site):
    for publish in (dirty_counters, late_events, silent_feed, crowded):
        publish(site)
    counters, full, late, silent = (
        site.get(f"/api/v1/monitors?monitor={name}").json()["monitors"][0]
        for name in ("counters", "crowded", "late", "silent")
    )

    assert counters["since_start"] == {
        "restarts": 1,
        "increases_skipped": {"fell": 4},
        "late_failures": 0,
        "late_trials": 0,
        "rows_rejected": {"null": 2},
    }
    assert [(each["reason"], each["series"]) for each in counters["incidents"]] == [
        ("fell", 2),
        (None, 1),
        ("null", 1),
    ]
    assert counters["skips"][0].startswith("link=stuck: The counter fell")
    assert (full["series_left_out"], full["silent"]) == (3, False)
    assert late["since_start"]["late_failures"] == 300 and "`lag: " in late["advice"][0]
    assert (silent["up"], silent["silent"], silent["silent_for_seconds"]) == (True, True, 3600)
    assert silent["last_data"] == "2026-01-01T00:09:00Z"
