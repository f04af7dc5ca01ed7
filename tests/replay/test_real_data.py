"""The public data sets, against sums by SQL."""

import duckdb
import pytest

from tests.replay.histories import config, counts, replayed


def by_sql(path, key, failures, trials):
    with duckdb.connect() as database:
        rows = database.sql(f"SELECT {key}, {failures}, {trials} FROM '{path}' GROUP BY 1").fetchall()
    return {key: (k, n) for key, k, n in rows}


def columns(**mapping):
    return [part for ours, theirs in mapping.items() for part in ("--column", f"{ours}={theirs}")]


@pytest.mark.parametrize("every", ["10s", "5m"])
def test_router_totals_are_last_minus_first(every, shared, cli, tmp_path):
    data = shared / "data/router_ports.csv"
    path = config(tmp_path, "counter", labels=["port"], windows=["all"], threshold=8e-12, every=every)
    mapping = columns(failures="crc_errors", trials="bytes_received", epoch="last_discontinuity")
    found = replayed(cli, path, "--csv", data, *mapping)
    rises = (f"arg_max({name}, time) - arg_min({name}, time)" for name in ("crc_errors", "bytes_received"))
    assert counts(found["totals"]) == counts(found["series"]) == by_sql(data, "port", *rises)
    assert counts(found["totals"])["HundredGigE0/0/0/0"] == (0, 583_093_233_517_288 // 8)
    assert found["alerts"] == found["notes"] == found["rejected"] == found["bursts"] == []


def test_modem_totals_are_the_sums_and_its_bursts_are_flagged(shared, cli, tmp_path):
    data = shared / "data/docsis_fec.csv"
    path = config(tmp_path, "events", labels=["channel_id", "profile_id"], windows=["all"], every="30s")
    found = replayed(
        cli, path, "--csv", data, *columns(time="unix_time", failures="corrected", trials="total")
    )
    expected = by_sql(data, "channel_id || '/' || profile_id", "sum(corrected)", "sum(total)")
    assert counts(found["totals"]) == expected
    assert counts(found["series"]).items() >= {key: pair for key, pair in expected.items() if pair[1]}.items()
    assert found["bursts"] == [
        {
            "labels": {"channel_id": "193", "profile_id": "0"},
            "variance_ratio": pytest.approx(43, abs=0.5),
            "per": "row",
            "suggested_burst": 44,
        }
    ]
    assert not any("running totals" in note for note in found["notes"])


@pytest.mark.parametrize("every", ["30s", "30d"])
def test_nhs_totals_are_the_sums(every, shared, cli, tmp_path):
    data = shared / "data/nhs_ae.csv"
    keys = {"labels": ["org_code", "type"], "windows": ["all"], "threshold": 0.05, "forget_after": "5y"}
    path = config(tmp_path, "events", every=every, **keys)
    found = replayed(
        cli, path, "--csv", data, *columns(time="period", failures="breaches", trials="attendances")
    )
    expected = by_sql(data, "org_code || '/' || type", "sum(breaches)", "sum(attendances)")
    assert len(expected) == 428
    assert counts(found["totals"]) == counts(found["series"]) == expected
    assert found["notes"] == []
