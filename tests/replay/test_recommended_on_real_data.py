"""`alerts: recommended` on four public histories. The moments that must page are model-labelled."""

from datetime import datetime

from tests.replay.histories import config, replayed
from tests.replay.test_real_data import columns

OUTAGES = [
    ("11323", "2016-10-13T02:36Z"),
    ("13835", "2016-10-15T06:06Z"),
    ("11315", "2016-11-17T01:43Z"),
    ("11180", "2016-12-03T12:17Z"),
    ("11180", "2016-12-04T18:33Z"),
]
"""The probes that lost nine pings or more in a row, and when each run began."""


def test_four_histories_give_few_alerts_and_every_page_that_matters(shared, cli, tmp_path):
    def alerts(file, every, windows, threshold, labels=(), **mapping):
        keys = {"every": every, "windows": windows, "threshold": threshold, "labels": list(labels)}
        path = config(tmp_path, "events", alerts="recommended", **keys)
        return replayed(cli, path, "--csv", shared / "data" / file, *columns(**mapping))["alerts"]

    def pages(found):
        return [alert for alert in found if alert["labels"]["severity"] == "critical"]

    client = alerts("nasa_http.csv", "15m", ["1h", "30d"], "1%", failures="status_4xx", trials="requests")
    server = alerts("nasa_http.csv", "15m", ["1h", "30d"], "0.1%", failures="status_5xx", trials="requests")
    calls = alerts("intake_calls.csv", "1d", ["7d", "30d"], "7%")
    pings = alerts("ripe_pings.csv", "4m", ["1h", "7d"], "1%", ["probe"])

    assert len(client + server + calls + pings) <= 62
    assert [alert["started"][:10] for alert in pages(server)] == ["1995-07-03"]
    for nasa in (client, server):
        silences = [(a["started"][:10], a["ended"][:10]) for a in nasa if a["alertname"] == "RarewatchStale"]
        assert silences == [("1995-07-28", "1995-08-01"), ("1995-08-01", "1995-08-03")]
    for alert, (probe, began) in zip(pages(pings), OUTAGES, strict=True):
        delay = datetime.fromisoformat(alert["started"]) - datetime.fromisoformat(began)
        assert alert["labels"]["probe"] == probe and 0 < delay.total_seconds() < 1800
