"""Results with too many series or too many bytes, from each real database."""

import json
import os
import subprocess
import sys
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rarewatch.sources.errors import ResultTooLarge, SourceError
from rarewatch.sources.rows.collector import StopReading
from rarewatch.sources.rows.series_collector import SeriesCollector
from tests.builders import START
from tests.config.samples import ROOT
from tests.sources.monitors import counts, monitor
from tests.sources.polled import write_config

NAMES = ["link", "failures", "trials"]
SLICE = "WHERE :start_epoch <= {0} AND {0} < :end_epoch"

# The peak is read in a process of its own, because that of the test run is higher already.
MEASURED_POLLS = """
import json, pathlib, re, sys
from tests.sources.polled import Polled

def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]) / 1000

start = int(sys.argv[2])
rig = Polled(pathlib.Path(sys.argv[1]), start)
rig.poll(start)
rig.poll(start + 30)
before = peak()
health = rig.poll(start + 60)
print(json.dumps([peak() - before, health.error, health.series_left_out, rig.counts()]))
"""


def numbers(database, count):
    """A table `n` whose column `i` runs from 1."""
    recursion = f"WITH RECURSIVE r(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM r LIMIT {count})"
    return {
        "sqlite": f"({recursion} SELECT i FROM r) n",
        "postgresql": f"(SELECT generate_series(1, {count}) AS i) n",
        "mariadb": f"(SELECT seq AS i FROM seq_1_to_{count}) n",
        "duckdb": f"(SELECT range AS i FROM range(1, {count + 1})) n",
    }[database.name]


def measured_polls(config):
    """The last poll's growth of the peak in megabytes, its error, its series left out, and the counts."""
    (script := config.with_name("polls.py")).write_text(MEASURED_POLLS)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return json.loads(subprocess.check_output([sys.executable, script, config, str(START)], env=environment))


def test_a_million_junk_rows_take_little_memory_and_stop_no_known_series(database, tmp_path):
    query = (
        f"SELECT i AS link, CASE WHEN i = 900000 THEN 1 ELSE 0 END AS failures, 1 AS trials "
        f"FROM {numbers(database, 10**6)} {SLICE.format(START + 10)} "
        "UNION ALL SELECT 0, 0, :end_epoch - :start_epoch"
    )
    config = write_config(
        tmp_path, database.url, kind="events", query=query, labels=["link"], max_series=100, backfill="0s"
    )
    megabytes, error, left_out, found = measured_polls(config)
    assert (error, len(found), left_out) == (None, 100, 10**6 - 99)
    assert (found["0"], found["900000"]) == ([0, 60], [1, 1])
    assert megabytes < 80


def test_15000_labels_of_100_kb_are_refused_with_the_limit_and_the_cure(database, tmp_path, connect):
    label = {
        "sqlite": "hex(zeroblob(50000)) || i",
        "mariadb": "CONCAT(REPEAT('x', 100000), i)",
    }.get(database.name, "repeat('x', 100000) || i")
    query = f"SELECT {label} AS link, 0 AS failures, 1 AS trials FROM {numbers(database, 15000)}"
    config = write_config(
        tmp_path,
        database.url,
        kind="events",
        query=f"{query} {SLICE.format(START)}",
        labels=["link"],
        backfill="0s",
    )
    megabytes, error, _, _ = measured_polls(config)
    assert "more than 128 MB of text" in error and "SUBSTR" in error
    # The whole result is 1,500 MB. The slice is split and refused several times, each in a new thread, and
    # the allocator may keep the freed memory of a few.
    # DuckDB is left out: it runs in this process, and itself makes several copies of 2,048 rows at a time.
    assert database.name == "duckdb" or megabytes < 600
    with pytest.raises(ResultTooLarge, match="128 MB"):
        connect(database.url).fetch(query, max_rows=20000)


def test_too_many_rows_without_series_to_keep_are_too_large(database, connect):
    query = f"SELECT i AS link, 0 AS failures, 1 AS trials FROM {numbers(database, 11)}"
    source, links = connect(database.url), monitor(query, labels=["link"], max_series=10)
    with pytest.raises(ResultTooLarge, match="more than 10 rows"):
        source.read(links)
    readings = source.read(links, keep={("11",)})
    assert (len(counts(readings)), readings.series_left_out) == (11, 0)


def test_a_missing_column_is_named_also_when_there_are_too_many_rows(sqlite, connect):
    query = f"SELECT i AS link, 1 AS trials FROM {numbers(sqlite, 11)}"
    with pytest.raises(SourceError, match=r"^the result has no `failures` column"):
        connect(sqlite.url).read(monitor(query, labels=["link"], max_series=10), keep=set())


def collect(batches, keep=None, **settings):
    rows = SeriesCollector(monitor(labels=["link"], **settings), keep)
    rows.begin(NAMES, {})
    for batch in batches:
        rows.add(batch)
    return rows.finish(), rows.rows


@given(
    st.lists(st.lists(st.tuples(st.sampled_from("abcdefgh"), st.integers(0, 1), st.just(1)), max_size=4)),
    st.sets(st.sampled_from("abc")),
    st.integers(1, 4),
)
def test_a_series_is_kept_with_all_its_rows_or_counted_as_left_out(batches, known, max_series):
    left_out, rows = collect(batches, {(name,) for name in known}, max_series=max_series)
    offered, kept = [row for batch in batches for row in batch], {row[0] for row in rows}
    assert Counter(rows) == Counter(row for row in offered if row[0] in kept | known)
    assert len(kept - known) <= max_series
    assert left_out == len({row[0] for row in offered} - kept)


def test_a_million_ordinary_series_are_within_the_limit():
    batch = [(f"{number:0200}", 0, 1) for number in range(1000)]
    assert len(collect([batch] * 1000, max_series=10**6)[1]) == 10**6


@pytest.mark.parametrize("wide", ["x" * 100_000, b"x" * 100_000, {"a": ["x" * 100_000]}], ids=type)
@pytest.mark.parametrize("one_in", [2, 61, 100])
def test_wide_rows_among_narrow_ones_are_noticed(wide, one_in):
    rows = [("a", 0, 1)] * 5001 + ([("a", 0, 1)] * (one_in - 1) + [(wide, 0, 1)]) * 2000
    with pytest.raises(StopReading) as stop:
        collect(rows[start : start + 1024] for start in range(0, len(rows), 1024))
    assert "128 MB" in str(stop.value.reason)


@pytest.mark.parametrize("keep", [{("a",)}, set()], ids=["known", "unknown"])
def test_a_query_without_group_by_cannot_fill_the_memory_with_one_series(keep):
    with pytest.raises(StopReading) as stop:
        collect([[("a", 0, 1)] * 1000] * 300, keep, max_series=10)
    assert "GROUP BY" in str(stop.value.reason)
