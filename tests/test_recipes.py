"""Each recipe runs as printed, on a real server with simulated data. Only its address changes."""

import json
import re
import time
import tomllib
from datetime import UTC, datetime
from decimal import ROUND_HALF_UP, Decimal
from zoneinfo import ZoneInfo

import pytest

from tests.manual import blocks
from tests.stats import oracle


@pytest.fixture
def recipe(cli, tmp_path):
    """`recipe(heading, url)` checks and polls it, and gives the JSON of `once`."""

    def run(heading, url, edit=("", "")):
        (config,) = blocks("recipes.md", "yaml", heading)
        assert edit[0] in config
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}" / "rarewatch.yaml"
        path.parent.mkdir()
        path.write_text(re.sub(r"\w+://\S+example\.net\S+", url, config).replace(*edit))
        checked = cli("check", path, "--format", "json")
        assert checked.status == 0, checked.out + checked.err
        assert [f for monitor in json.loads(checked.out)["monitors"] for f in monitor["findings"]] == []
        polled = cli("once", path, "--format", "json")
        assert polled.status != 3, polled.err
        return json.loads(polled.out)

    return run


def doubts(result, window):
    """{label value: doubtful failures}, for the series that have any."""
    own = [each for each in result["series"] if each["window"] == window and each["doubtful_failures"]]
    return {value: each["doubtful_failures"] for each in own for value in each["labels"].values()}


def counts(result, monitor, window, burst=1):
    """{label values: (failures, trials, verdict)}, once the limits are seen to be those of the paper."""
    found = {}
    for series in result["series"]:
        if (series["monitor"], series["window"]) == (monitor, window):
            failures, trials = series["failures"], series["trials"]
            limits = oracle.explicit(failures / burst, trials / burst, 0.025)
            doubtful = series["doubtful_failures"]
            worst = oracle.explicit((failures + doubtful) / burst, (trials + doubtful) / burst, 0.025)
            expected = [float(limits[0]), float(worst[1])]
            assert [series["lower"], series["upper"]] == pytest.approx(expected, 1e-6, 1e-25)
            found[" ".join(series["labels"].values())] = failures, trials, series["verdict"]
    return found


@pytest.fixture
def ago():
    """`ago(minutes)` is that long before the test began."""
    now = int(time.time())
    return lambda minutes, zone=UTC: datetime.fromtimestamp(now - 60 * minutes, zone)


def insert(database, table, rows):
    names = [f"c{index}" for index in range(len(rows[0]))]
    values = ", ".join(f":{name}" for name in names)
    database.execute(
        f"INSERT INTO {table} VALUES ({values})", [dict(zip(names, row, strict=True)) for row in rows]
    )


def test_snmp_interface_counters(postgres, recipe, ago):
    (snmp,) = tomllib.loads(*blocks("recipes.md", "toml"))["inputs"]["snmp"]
    (table,) = snmp["table"]
    # Telegraf's types: text for a tag, numeric for a Counter64, and bigint for a smaller integer.
    columns = [
        f'"{f["name"]}" ' + ("text" if f.get("is_tag") else "numeric" if "HC" in f["oid"] else "bigint")
        for f in table["field"]
    ]
    postgres.execute(
        f"CREATE TABLE {table['name']} (time timestamp, {snmp['agent_host_tag']} text, {', '.join(columns)})"
    )
    rows = []
    for step in range(61):
        at, old = ago(61.25 - step).replace(tzinfo=None), 2**60
        since_boot = step + 10**5 if step < 30 else step - 29
        rows += [
            (at, "sw1", "clean", 17, old + 900_000 * step, 90_000 * step, 10_000 * step),
            (at, "sw1", "bad", 500 + 20 * step, old + 1_000_000 * step, 0, 0),
            (at, "sw1", "quiet", 0, 100 * step, 0, 0),
            (at, "sw1", "wrapped", (2**32 - 610 + 20 * step) % 2**32, 10**12 + 1_000_000 * step, 0, 0),
            (at, "sw2", "rebooted", 2 * since_boot, 10**7 * since_boot, 0, 0),
        ]
    insert(postgres, "interface", rows)
    assert counts(recipe("SNMP interface counters", postgres.url), "packet_errors", "1d") == {
        "sw1 clean": (0, 60_000_000, "compliant"),
        "sw1 bad": (1200, 60_001_200, "breached"),
        "sw1 quiet": (0, 6000, "undecided"),
        "sw1 wrapped": (1180, 59_001_180, "breached"),
        "sw2 rebooted": (120, 600_000_120, "compliant"),
    }


def test_error_rates_before_and_after_fec(postgres, recipe, ago):
    postgres.execute(
        "CREATE TABLE fec_readings (read_at timestamptz, port text,"
        " corrected_bits bigint, uncorrectable_codewords bigint, codewords bigint)"
    )
    # Ten minutes at 400G. The ports have been up for a year, so their bits do not fit in a bigint.
    codewords = 600 * 425 * 10**9 // 5440
    gains = {"good": (10**6, 0), "worn": (10**10, 0), "lossy": (10**6, 3), "dead": (0, codewords // 2)}
    rows = [
        (ago(601 - 10 * step), port, corrected * step, lost * step, codewords * (52_560 + step))
        for step in range(61)
        for port, (corrected, lost) in gains.items()
    ]
    insert(postgres, "fec_readings", rows)
    result, bits = recipe("Error rates before and after FEC", postgres.url), 36_000 * 425 * 10**9
    assert counts(result, "pre_fec", "1d", burst=2 * 5440) == {
        "good": (6 * 10**7, bits, "compliant"),
        "worn": (6 * 10**11, bits, "breached"),
        "lossy": (6 * 10**7 + 180 * 5440, bits, "compliant"),
        "dead": (bits // 2, bits, "breached"),
    }
    assert counts(result, "post_fec", "1d", burst=2) == {
        "good": (0, 60 * codewords, "compliant"),
        "worn": (0, 60 * codewords, "compliant"),
        "lossy": (180, 60 * codewords, "breached"),
        "dead": (30 * codewords, 60 * codewords, "breached"),
    }


def test_errored_seconds(postgres, recipe, ago):
    postgres.execute(
        "CREATE TABLE pm_intervals (interval_end timestamptz, path text, es int, uas int, seconds int)"
    )
    rows = [(ago(900), "noisy", None, 0, 900)]
    for step in range(48):
        at = ago(20 + 15 * step)
        rows += [
            (at, "good", 3 * (step % 12 == 0), 0, 900),
            (at, "noisy", 20, 0, 900),
            (at, "cut", 0, 900 * (step < 4), 900),
        ]
    insert(postgres, "pm_intervals", rows)
    result = recipe("Errored seconds", postgres.url)
    assert doubts(result, "1d") == {"noisy": 900}
    assert counts(result, "errored_seconds", "1d", burst=10) == {
        "good": (12, 43_200, "compliant"),
        "noisy": (960, 43_200, "breached"),
        "cut": (3600, 43_200, "breached"),
    }
    standard = "es + uas AS failures, seconds AS trials", "es AS failures, seconds - uas AS trials"
    found = counts(recipe("Errored seconds", postgres.url, standard), "errored_seconds", "1d", burst=10)
    assert found["cut"] == (0, 39_600, "compliant")


def test_call_records(mariadb, recipe, ago):
    mariadb.execute("CREATE TABLE calls (ended_at DATETIME, trunk VARCHAR(20), cause INT)")
    causes = {
        "city": {16: 3000, 17: 500, 19: 499, 34: 1},
        "airport": {16: 900, 34: 60, 42: 20, 44: 15, None: 5},
        "village": {16: 30},
    }
    # Read as UTC, these local times would lie in the future.
    at = ago(10, ZoneInfo("Europe/Amsterdam")).replace(tzinfo=None)
    rows = [
        (at, trunk, cause) for trunk, calls in causes.items() for cause, n in calls.items() for _ in range(n)
    ]
    insert(mariadb, "calls", rows)
    assert counts(recipe("Call records", mariadb.url), "blocking", "1d", burst=4) == {
        "city": (1, 4000, "compliant"),
        "airport": (100, 1000, "breached"),
        "village": (0, 30, "undecided"),
    }


def percentage(failures, attempts):
    return (100 - Decimal(100 * failures) / attempts).quantize(Decimal("0.01"), ROUND_HALF_UP)


@pytest.mark.parametrize("column", ["numeric(5, 2)", "real"])
def test_attempts_with_a_success_percentage(column, postgres, recipe, ago):
    postgres.execute(
        f"CREATE TABLE cell_hours (hour_end timestamptz, cell text, attempts int, success_pct {column})"
    )
    small = [(k, n) for n in (1, 3, 7, 160, 800, 4000, 9999) for k in (0, 1, 2, 3, n // 3, n) if k <= n]
    large = [(k, n) for n in (10_000, 50_000, 1_234_567) for k in (0, 1, 2, 3, 777, n)]
    rows = [(ago(40), f"{k} of {n}", n, percentage(k, n)) for k, n in {*small, *large}]
    rows += [(ago(100 + 60 * hour), "summed", 2000, percentage(1, 2000)) for hour in range(10)]
    rows += [(ago(800), "summed", 10**6, None), (ago(860), "summed", 0, None)]
    insert(postgres, "cell_hours", rows)
    result = recipe("Attempts with a success percentage", postgres.url)
    found = counts(result, "call_setup", "1d")
    assert [found[f"{k} of {n}"][:2] for k, n in small] == small
    for k, n in large:
        most = max(j for j in range(k, min(k + 200, n) + 1) if percentage(j, n) == percentage(k, n))
        assert found[f"{k} of {n}"][:2] == (most, n) and most - k <= n / 10_000
    assert found["0 of 50000"] == (2, 50_000, "compliant")
    # Nothing is known of the million attempts without a percentage, so all may have failed.
    assert found["summed"] == (10, 20_000, "undecided") and doubts(result, "1d") == {"summed": 10**6}


@pytest.fixture
def api_metrics(metric_store):
    """Two hours of a service's counters. Each minute adds these requests: all of them, and the quick ones."""
    a_minute = {
        ("/search", "200"): (1000, 998),
        ("/search", "404"): (50, 50),
        ("/pay", "200"): (99, 99),
        ("/pay", "404"): (5000, 5000),
        ("/pay", "503"): (3, 3),
    }
    end = int(time.time()) - 60

    def series(name, gain, **labels):
        labels = {"__name__": name, "job": "api", "instance": "pod-1", **labels}
        return labels, [(end - 60 * (120 - step), gain * (1000 + step) if gain else 1) for step in range(121)]

    history = [series("up", 0)]
    for (route, code), (requests, quick) in a_minute.items():
        labels = {"route": route, "code": code}
        history += [
            series("http_requests_total", requests, **labels),
            series("http_request_duration_seconds_count", requests, **labels),
            series("http_request_duration_seconds_bucket", quick, le="0.5", **labels),
            series("http_request_duration_seconds_bucket", requests, le="+Inf", **labels),
        ]
    return metric_store("prometheus", history).url


def test_http_errors(api_metrics, recipe):
    assert counts(recipe("HTTP errors", api_metrics), "availability", "7d") == {
        "/search": (0, 120_000, "compliant"),
        "/pay": (360, 12_240, "breached"),
    }


def test_a_latency_objective(api_metrics, recipe):
    assert counts(recipe("A latency objective", api_metrics), "latency", "7d") == {
        "/search": (240, 120_000, "compliant"),
        "/pay": (360, 12_240, "breached"),
    }
