"""How pages, JSON and metrics show the alerts that are beyond a `limit`."""

import pytest

from tests.builders import make_rule


@pytest.fixture
def flooded(site):
    rows = {"worst": (900, 1000), "bad": (50, 1000), "also-bad": (60, 1000), "good": (0, 10**6)}
    site.show(rows, rules=(make_rule("breach", "snapshot", limit=1),))
    return site


def listed(site, query):
    alerts = site.get(f"/api/v1/{query}").json()["alerts"]
    return [(alert["labels"].get("link", "overflow"), alert["state"]) for alert in alerts]


def test_the_overflow_alert_links_to_the_alerts_that_it_counts(flooded):
    assert listed(flooded, "alerts") == [("worst", "firing"), ("overflow", "firing")]
    page = flooded.get("/api/v1/alerts").json()["alerts"][1]["page"]
    assert sorted(listed(flooded, page)) == [("also-bad", "overflow"), ("bad", "overflow")]
    assert flooded.get(f"/{page}").text.count("counted in an overflow alert") == 2


def test_a_series_in_the_overflow_does_not_look_free_of_alerts(flooded):
    assert listed(flooded, "alerts?label=link=bad") == [("overflow", "firing")]
    assert listed(flooded, "alerts?label=link=good") == []
    assert "counted in an overflow alert" in flooded.get("/monitors/links/series?link=bad").text
    assert "overflow" not in flooded.get("/monitors/links/series?link=good").text


def test_metrics_have_only_the_alerts_that_are_sent(flooded):
    lines = [
        line for line in flooded.get("/metrics").text.splitlines() if line.startswith("rarewatch_alerts{")
    ]
    assert [('link="worst"' in line, 'overflow="true"' in line) for line in lines] == [
        (True, False),
        (False, True),
    ]


def test_a_page_is_listed_before_a_warning_of_a_more_urgent_kind(site):
    severities = {"breach": "warning", "unproven": "page"}
    rules = tuple(make_rule(when, "snapshot", labels={"severity": each}) for when, each in severities.items())
    site.show({"bad": (900, 1000)}, rules=rules)
    assert [each["labels"]["severity"] for each in site.get("/api/v1/alerts").json()["alerts"]] == [
        "page",
        "warning",
    ]
