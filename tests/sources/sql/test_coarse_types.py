"""Counts in floating-point columns, in each real database."""

import pytest

from tests.builders import START
from tests.sources.monitors import counts, monitor, reasons

LINKS = "SELECT link, failures, trials FROM links"


def test_a_mariadb_float_is_rejected_and_the_cast_in_the_message_cures_it(mariadb, polled):
    mariadb.execute("CREATE TABLE links (link TEXT, failures FLOAT, trials BIGINT)")
    mariadb.execute("INSERT INTO links VALUES ('a', 12345600, 1e12)")

    def two_polls(rig, start):
        mariadb.execute("UPDATE links SET failures = 12345600, trials = 1e12")
        rig.poll(start)
        mariadb.execute("UPDATE links SET failures = 12345640, trials = trials + 1e6")
        return rig.poll(start + 30)

    rig = polled(START, mariadb.url, kind="counter", query=LINKS, labels=["link"])
    health = two_polls(rig, START)
    assert not health.up
    assert "FLOAT (sent with 6 digits) cannot show one more" in health.error
    assert "select it as CAST(x AS UNSIGNED), which is exact below 16,777,216" in health.error
    rig.manager.close()

    cured = "SELECT link, CAST(failures AS UNSIGNED) AS failures, trials FROM links"
    rig = polled(START + 60, mariadb.url, kind="counter", query=cured, labels=["link"])
    two_polls(rig, START + 60)
    assert rig.counts() == {"a": (40, 10**6)}


@pytest.mark.parametrize(
    ("engine", "sql_type", "limit"),
    [
        ("mariadb", "FLOAT", 10**6),
        ("mariadb", "FLOAT(20, 0)", 2**24),
        ("mariadb", "DOUBLE", 2**53),
        ("postgres", "real", 2**24),
        ("postgres", "double precision", 2**53),
        ("duckdb", "FLOAT", 2**24),
        ("duckdb", "DOUBLE", 2**53),
        ("sqlite", "REAL", 2**53),
    ],
)
def test_failures_count_exactly_up_to_the_limit_of_their_type(request, connect, engine, sql_type, limit):
    database = request.getfixturevalue(engine)
    if engine == "postgres":
        database.execute(f"ALTER DATABASE {database.database} SET extra_float_digits = 0")
    database.execute(f"CREATE TABLE links (link TEXT, failures {sql_type}, trials {sql_type})")
    database.execute(f"INSERT INTO links VALUES ('low', {limit - 1}, 1e18), ('high', {limit}, 1e18)")
    source = connect(database.url)
    readings = source.read(monitor(LINKS, "counter", ["link"]))
    assert (readings.failures.tolist(), reasons(readings)) == ([limit - 1], [(("high",), "imprecise")])
    assert counts(source.read(monitor(LINKS, "snapshot", ["link"])))[("high",)][0] == limit


def test_no_cast_is_offered_for_digits_that_were_never_stored(mariadb, connect):
    query = "SELECT CAST(20000000 AS FLOAT) AS failures, 1e12 AS trials"
    [rejection] = connect(mariadb.url).read(monitor(query, "counter")).rejected
    assert "store it as BIGINT" in rejection.message and "select it as" not in rejection.message
