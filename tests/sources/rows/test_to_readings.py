import math
import subprocess
import sys
from collections import defaultdict
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rarewatch.sources.errors import SourceError
from rarewatch.sources.rows.last_keys import LastKeys
from rarewatch.sources.rows.to_readings import to_readings
from rarewatch.sources.rows.values import count_column, epoch_column, real_column, time_column
from tests.builders import make_monitor
from tests.sources.monitors import counts, monitor, reasons

NOON = 1767268800


def read(rows, columns="link failures trials", kind="snapshot", **settings):
    return to_readings(monitor(kind=kind, labels=["link"], **settings), columns.split(), rows)


@pytest.mark.parametrize(
    ("value", "count"),
    [
        (12, 12),
        (12.0, 12),
        (True, 1),
        (np.uint64(2**63), 2**63),
        (Decimal("12.000"), 12),
        (Decimal("1E+24"), 10**24),
        (10**24 + 1, 10**24 + 1),
        (Decimal(10**29 + 1), 10**29 + 1),
        (2**62, 2**62),
        (str(10**24 + 1), 10**24 + 1),
        (" 12.0 ", 12),
        ("3.6e12", 3_600_000_000_000),
        (b"12", 12),
        (-0.0, 0),
    ],
)
def test_counts_are_exact_in_any_form(value, count):
    readings = read([("a", 0, value)])
    assert counts(readings) == {("a",): (0, count)}
    assert readings.trials.dtype == (object if count >= 2**62 else np.int64)


@pytest.mark.parametrize(
    ("reason", "values"),
    [
        ("null", [None, "", " "]),
        ("negative", [-1, -2, -0.5, "-3", Decimal(-4), -(2**70), -math.inf]),
        ("fractional", [0.5, Decimal("1.0000000000000000000000000000001"), "1.5", "1e-999999999"]),
        (
            "not_a_number",
            ["n/a", "1,000", "1_0", "٣", math.nan, Decimal("NaN"), Decimal("sNaN"), [1], b"\xff"],
        ),
        ("too_large", [10**30 + 1, 1e300, math.inf, Decimal("1e999999999"), "9" * 5000, 10**5000]),
    ],
)
def test_a_bad_count_is_rejected_with_its_reason(reason, values):
    for value in values:
        for row in [("a", value, 10), ("a", 0, value)]:
            assert reasons(read([row])) == [(("a",), reason)]
            readings = read([row, ("b", 1, 2)])
            assert (counts(readings), reasons(readings)) == ({("b",): (1, 2)}, [(("a",), reason)])
            assert len(readings.rejected[0].message) < 200


def test_a_rejection_names_the_series_the_value_and_the_cure():
    [rejection] = read([("ams-1", 11, 10)]).rejected
    assert rejection.message.startswith("link=ams-1: 11 failures in 10 trials; trials must include")


def test_only_a_wrapping_counter_may_read_more_failures_than_trials():
    assert counts(read([("a", 11, 10)], kind="counter", wrap=32)) == {("a",): (11, 10)}
    assert reasons(read([("a", 11, 10)], kind="counter")) == [(("a",), "failures_above_trials")]


@pytest.mark.parametrize("failures", [2**16 - 1, 2**31 - 1, 2**32 - 1, 2**63 - 1, 2**64 - 1])
def test_a_counter_at_a_ceiling_is_saturated_even_above_its_trials(failures):
    rows = [("a", failures, 10**20), ("b", failures, 10), ("c", failures - 1, 10**20), ("d", 0, failures)]
    assert reasons(read(rows, kind="counter")) == [(("a",), "saturated"), (("b",), "saturated")]
    assert reasons(read(rows[:1], kind="counter", ceilings=())) == []
    assert reasons(read(rows[:1], kind="events")) == []


def test_only_a_counters_failures_are_too_high_for_a_double():
    rows = [("a", 2.0**53, 1e20), ("b", 2.0**53 - 1, 1e20), ("c", 2**53, 10**20), ("d", Decimal(2**60), 1e20)]
    assert reasons(read(rows, kind="counter")) == [(("a",), "imprecise")]
    assert reasons(read(rows, kind="events")) == []


@pytest.mark.parametrize(("size", "unit"), [(10**3, "milliseconds"), (10**9, "nanoseconds")])
def test_a_time_in_a_finer_unit_is_named(size, unit):
    [rejection] = read([("a", 0, 1, NOON * size)], "link failures trials time", "counter").rejected
    assert rejection.message.endswith(f"that is in {unit}; divide it by {size}.0 in the query")


def test_successes_become_trials_except_in_a_counter():
    rows, columns = [("a", 2**62 - 1, 2**62 - 1), ("b", None, None)], "link failures successes"
    assert counts(read(rows, columns)) == {("a",): (2**62 - 1, 2**63 - 2), ("b",): (0, 0)}
    readings = read(rows, columns, "counter")
    assert (readings.trials, readings.successes.tolist()) == (None, [2**62 - 1])


def test_a_counter_leaves_out_a_good_row_whose_twin_is_bad():
    readings = read([("a", 1, 10), ("a", None, 10)], kind="counter")
    assert (readings.keys, sorted(reasons(readings))) == ([], [(("a",), "duplicate"), (("a",), "null")])
    assert "link=a: 2 rows" in readings.rejected[-1].message


def test_a_row_threshold_lies_strictly_between_0_and_1():
    values = [Decimal("0.001"), "1e-12", None, 0, 1, -0.1, 5, math.nan, "high"]
    rows = [(str(number), 0, 1, value) for number, value in enumerate(values)]
    readings = read(rows, "link failures trials threshold")
    np.testing.assert_array_equal(readings.threshold, [0.001, 1e-12, math.nan])
    assert [reason for _, reason in reasons(readings)] == ["bad_threshold"] * 6
    readings = read(rows[1:3], "link failures trials threshold", threshold=None)
    assert (readings.keys, reasons(readings)) == ([("1",)], [(("2",), "bad_threshold")])


def test_summed_rows_take_the_strictest_threshold_the_monitors_included():
    rows = [("a", 0, 1, 0.5), ("a", 0, 1, 0.2), ("b", 0, 1, 0.5), ("b", 0, 1, None)]
    assert read(rows, "link failures trials threshold", threshold=0.3).threshold.tolist() == [0.2, 0.3]


@pytest.mark.parametrize(
    "value",
    [
        NOON,
        float(NOON),
        Decimal(NOON),
        str(NOON),
        "2026-01-01 12:00:00",
        "2026-01-01T12:00Z",
        "2026-01-01 07:00:00-05:00",
        "2026-01-01 12:00:00 UTC",
        datetime.fromisoformat("2026-01-01 12:00"),
        datetime(2026, 1, 1, 21, tzinfo=timezone(timedelta(hours=9))),
    ],
)
def test_a_time_may_be_a_timestamp_text_or_a_number(value):
    assert read([("a", 0, 1, value)], "link failures trials time", "counter").time.tolist() == [NOON]


@pytest.mark.parametrize("value", [None, "", "noon", "01/02/2026", NOON * 1000, -5, math.nan, True, date.min])
def test_a_bad_time_rejects_a_counter_row_and_is_ignored_elsewhere(value):
    rows, columns = [("a", 0, 1, value)], "link failures trials time"
    assert reasons(read(rows, columns, "counter")) == [(("a",), "bad_time")]
    readings = read(rows, columns, "events")
    assert (readings.keys, readings.time) == ([("a",)], None)


def test_a_trial_rate_may_be_fractional_but_not_negative_or_null():
    rows = [("a", 9, Decimal("0.5")), ("b", 0, -1), ("c", None, 1), ("d", 0, None), ("e", 0, 0)]
    readings = read(rows, "link failures trial_rate", "counter")
    assert readings.trial_rate.tolist() == [0.5, 0]
    assert dict(reasons(readings)) == {("b",): "negative", ("c",): "null", ("d",): "null"}


def test_epoch_digests_tell_values_apart_and_are_the_same_in_another_process():
    values = [None, 0, 2**60, 2**60 + 1, -7, "boot-a", "boot-b", 99.5, datetime(2026, 1, 1, tzinfo=UTC)]
    rows = [(number, 0, 1, value) for number, value in enumerate(values)]
    digests = read(rows, "link failures trials epoch", "counter").epoch.tolist()
    assert (digests[0], min(digests), len(set(digests))) == (0, 0, len(values))
    script = (
        f"import datetime, rarewatch.sources.rows.values as c; print(c.epoch_column({values!r}).tolist())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == str(digests)
    assert len(set(epoch_column([7, 7.0, Decimal("7.00")]).tolist())) == 1


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (None, ""),
        (True, "true"),
        (100.0, "100"),
        (0.1, "0.1"),
        (Decimal("1E+2"), "100"),
        (memoryview(b"caf\xc3\xa9\xff"), "café\\xff"),
        ("a\udcffb\0", "a\\udcffb\\x00"),
        (datetime(2026, 1, 1, 21, tzinfo=timezone(timedelta(hours=9))), "2026-01-01T12:00:00Z"),
        ({"b": 1, "a": [2]}, '{"a": [2], "b": 1}'),
    ],
)
def test_label_text_is_stable_and_valid(value, text):
    assert read([(value, 0, 1)]).keys == [(text,)]
    assert read([(value, 0, 1), (5, 0, 1)]).keys == [(text,), ("5",)]


def test_a_label_over_the_limit_rejects_its_row():
    readings = read([("x" * 1024, 0, 1), ("x" * 1025, None, 1)])
    assert (len(readings.keys), reasons(readings)) == (1, [(None, "label_too_long")])
    assert len(readings.rejected[0].message) < 200


@pytest.mark.parametrize(
    ("columns", "settings", "message"),
    [
        ("failures trials", {}, "no `link` column"),
        (
            "link failures total",
            {},
            "no `trials` or `successes` column. Columns found: link, failures, total",
        ),
        ("link failures", {"kind": "counter"}, "no `trials`, `trial_rate` or `successes`"),
        ("link failures trials successes", {}, "`trials` beside `successes`"),
        ("link failures FAILURES trials", {}, "more than one `failures`"),
        ("link failures trial_rate", {}, "is for `kind: counter`"),
        ("link failures trials", {"threshold": None}, "no `threshold` column"),
    ],
)
def test_columns_that_do_not_fit_fail_the_poll(columns, settings, message):
    with pytest.raises(SourceError, match=message):
        read([], columns, **settings)


def test_other_columns_may_repeat_and_no_rows_is_no_series():
    readings = read([], "link failures trials x x threshold time epoch", "counter")
    assert (readings.keys, readings.failures.dtype, readings.time.size) == ([], np.int64, 0)


def test_max_series_counts_series_after_summing():
    assert counts(read([("a", 0, 1)] * 3, max_series=1)) == {("a",): (0, 3)}
    with pytest.raises(SourceError, match="max_series"):
        read([("a", 0, 1), ("b", 0, 1)], max_series=1)


COUNTS = st.none() | st.integers(-2, 20) | st.integers(2**61, 2**62) | st.integers(0, 10**24)


@given(st.lists(st.tuples(st.sampled_from([None, "", "a", "b"]), COUNTS, COUNTS), max_size=12))
def test_sums_equal_a_brute_force_count(rows):
    expected, bad = defaultdict(lambda: (0, 0)), 0
    for link, failures, trials in rows:
        if failures is None and not trials:
            failures = trials = 0
        if None in (failures, trials) or not 0 <= failures <= trials:
            bad += 1
        else:
            key = (link or "",)
            expected[key] = (expected[key][0] + failures, expected[key][1] + trials)
    readings = read(rows, kind="events")
    assert (counts(readings), len(readings.rejected)) == (expected, bad)


ONE_TYPE = st.one_of(
    st.lists(values, min_size=1, max_size=4)
    for values in (
        st.integers(-3, 10**31),
        st.floats(),
        st.decimals(),
        st.integers(0, 10**20).map(Decimal),
        st.sampled_from([1, 2.0, 0.5, True, "3", Decimal(4), Decimal("5.0"), Decimal("1e99999999"), 2**70]),
        st.text("0123456789.-e ", max_size=12),
        st.datetimes(timezones=st.none() | st.just(timezone(timedelta(hours=-5)))),
        st.datetimes().map(str),
    )
)


@pytest.mark.parametrize("convert", [count_column, real_column, time_column, epoch_column])
@given(values=ONE_TYPE)
def test_a_value_reads_the_same_beside_an_odd_one(convert, values):
    assert convert(values).tolist() == convert([*values, None]).tolist()[:-1]


def test_one_bad_row_among_many_leaves_the_rest_in_order():
    rows = [(f"l{number}", Decimal(number), 2**60 + number) for number in range(3000)]
    rows[1500] = ("l1500", 0, 10**40)
    readings = read(rows, kind="counter")
    assert counts(readings) == {(f"l{n}",): (n, 2**60 + n) for n in range(3000) if n != 1500}
    assert readings.trials.dtype == np.int64


def test_the_labels_of_the_last_result_hide_no_fault_in_the_next():
    links, names, last_keys = make_monitor(), ["link", "failures", "trials"], LastKeys()
    good = [(f"link-{number}", 0, 1) for number in range(1500)]
    twice, too_long = [*good[:-1], good[0]], [*good[:-1], ("x" * 1025, 0, 1)]
    for rows in (good, good, twice, twice, good, too_long, too_long, good, good[::-1], good[:9], [], good):
        found, expected = (to_readings(links, names, rows, last_keys=known) for known in (last_keys, None))
        assert (found.keys, found.rejected) == (expected.keys, expected.rejected)
        assert bool(found.rejected) == (rows in (twice, too_long))


def test_a_monitor_that_loses_its_labels_does_not_get_its_last_key():
    last_keys = LastKeys([("a",)])
    found = to_readings(make_monitor(labels=()), ["failures", "trials"], [(0, 1)], last_keys=last_keys)
    assert found.keys == [()]
