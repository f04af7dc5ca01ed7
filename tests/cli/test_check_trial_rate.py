import json

import pytest

from tests.sources.polled import write_config


@pytest.mark.parametrize(
    ("columns", "alerts", "warned"),
    [
        ("1e9 AS trial_rate", "recommended", True),
        ("1e9 AS trial_rate, CURRENT_TIMESTAMP AS time", "recommended", False),
        ("1e9 AS trial_rate", [{"when": "breach"}, {"when": "missing"}], False),
        ("1000 AS trials", "recommended", False),
    ],
)
def test_a_surge_on_a_trial_rate_without_time_is_warned_of(cli, sqlite, tmp_path, columns, alerts, warned):
    sqlite.execute("CREATE TABLE links AS SELECT 0 AS failures")
    query = f"SELECT failures, {columns} FROM links"
    config = write_config(tmp_path, sqlite.url, kind="counter", query=query, alerts=alerts)
    result = cli("check", config, "--format", "json")
    (report,) = json.loads(result.out)["monitors"]
    assert result.status == 0
    assert [each["finding"] for each in report["findings"]] == ["rate_without_time"] * warned
