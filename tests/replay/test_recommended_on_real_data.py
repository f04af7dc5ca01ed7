"""`alerts: recommended` on four public histories. The moments that must page are model-labelled."""

from datetime import datetime

import pytest

from tests.replay.histories import config, replayed
from tests.replay.test_real_data import columns

# These replay tens of thousands of polls, which takes minutes beside other tests.
pytestmark = pytest.mark.timeout(900)

OUTAGES = [
    ("11323", "2016-10-13T02:36Z"),
    ("13835", "2016-10-15T06:06Z"),
    ("11315", "2016-11-17T01:43Z"),
    ("11180", "2016-12-03T12:17Z"),
    ("11180", "2016-12-04T18:33Z"),
]
"""The probes that lost nine pings or more in a row, and when each run began."""


MOST = {"status_4xx": 14, "status_5xx": 6, "calls": 15, "pings": 27}
"""The most alerts for each history. Together they are 62, a tenth of what the default alerts fire."""


@pytest.fixture
def alerts(shared, cli, tmp_path):
    def replay(file, every, windows, threshold, labels=(), **mapping):
        keys = {"every": every, "windows": windows, "threshold": threshold, "labels": list(labels)}
        path = config(tmp_path, "events", alerts="recommended", **keys)
        return replayed(cli, path, "--csv", shared / "data" / file, *columns(**mapping))["alerts"]

    return replay


def pages(found):
    return [alert for alert in found if alert["labels"]["severity"] == "critical"]


@pytest.mark.parametrize(("column", "threshold"), [("status_4xx", "1%"), ("status_5xx", "0.1%")])
def test_the_web_server_has_two_silences_and_one_incident_of_its_own(alerts, column, threshold):
    found = alerts("nasa_http.csv", "15m", ["1h", "30d"], threshold, failures=column, trials="requests")
    assert len(found) <= MOST[column]
    silences = [(a["started"][:10], a["ended"][:10]) for a in found if a["alertname"] == "RarewatchStale"]
    assert silences == [("1995-07-28", "1995-08-01"), ("1995-08-01", "1995-08-03")]
    if column == "status_5xx":
        assert [alert["started"][:10] for alert in pages(found)] == ["1995-07-03"]


def test_the_calls_give_a_few_warnings_and_no_page(alerts):
    found = alerts("intake_calls.csv", "1d", ["7d", "30d"], "7%")
    assert 0 < len(found) <= MOST["calls"] and pages(found) == []


def test_each_outage_of_the_pings_pages_within_half_an_hour(alerts):
    found = alerts("ripe_pings.csv", "4m", ["1h", "7d"], "1%", ["probe"])
    assert len(found) <= MOST["pings"]
    for alert, (probe, began) in zip(pages(found), OUTAGES, strict=True):
        delay = datetime.fromisoformat(alert["started"]) - datetime.fromisoformat(began)
        assert alert["labels"]["probe"] == probe and 0 < delay.total_seconds() < 1800
