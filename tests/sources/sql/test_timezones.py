"""A source's `timezone`, through the real poller and across both changes of the clocks."""

import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from rarewatch.sources.sql.local_clock import local_edge
from tests.servers.mariadb import MariadbServer
from tests.sources.monitors import monitor
from tests.sources.polled import write_config

ZONE = "Europe/Amsterdam"
SPRING = int(datetime(2026, 3, 29, 1, tzinfo=UTC).timestamp())
AUTUMN = int(datetime(2026, 10, 25, 1, tzinfo=UTC).timestamp())
HOUR = 3600
COLUMNS = [
    ("postgres", "timestamp"),
    ("postgres", "timestamptz"),
    ("duckdb", "timestamp"),
    ("duckdb", "timestamptz"),
    ("mariadb", "DATETIME"),
    ("mariadb", "TIMESTAMP"),
    ("mariadb_with_zones", "DATETIME"),
    ("mariadb_with_zones", "TIMESTAMP"),
    ("sqlite", "TEXT"),
]
ZONED = ("timestamptz", "TIMESTAMP")


@pytest.fixture(scope="module")
def server_with_zones():
    with MariadbServer() as server:
        server.load_zone(ZONE)
        yield server


@pytest.fixture
def mariadb_with_zones(server_with_zones):
    return server_with_zones.create_database()


class Table:
    """The table `t`, whose column `ts` has this type, and holds local time if the type has no zone."""

    def __init__(self, database, sql_type, name="t"):
        self.database, self.sql_type, self.name = database, sql_type, name
        self.source = {"url": database.url, "timezone": ZONE, "timeout": "60s"}
        database.execute(f"CREATE TABLE {name} (ts {sql_type}, failures BIGINT, trials BIGINT)")
        database.execute(f"CREATE INDEX {name}_by_time ON {name} (ts)")

    def insert(self, *rows):
        """Each row is (Unix time, failures, trials)."""
        zone = UTC if self.sql_type in ZONED else ZoneInfo(ZONE)
        suffix = "+00" * (self.sql_type == "timestamptz")
        values = ", ".join(
            f"('{datetime.fromtimestamp(at, zone):%Y-%m-%d %H:%M:%S}{suffix}', {failures}, {trials})"
            for at, failures, trials in rows
        )
        prefix = "SET STATEMENT time_zone = '+00:00' FOR " * (self.database.name == "mariadb")
        self.database.execute(f"{prefix}INSERT INTO {self.name} VALUES {values}")

    def events_query(self):
        where = "ts >= :start AND ts < :end"
        if self.database.name == "sqlite":
            where = "unixepoch(ts) >= unixepoch(:start) AND unixepoch(ts) < unixepoch(:end)"
        return f"SELECT SUM(failures) AS failures, SUM(trials) AS trials FROM {self.name} WHERE {where}"


@pytest.fixture(params=COLUMNS, ids="-".join)
def table(request):
    return Table(request.getfixturevalue(request.param[0]), request.param[1])


@pytest.mark.parametrize("recount", ["0s", "1h"])
@pytest.mark.parametrize("change", [SPRING, AUTUMN], ids=["spring", "autumn"])
def test_each_event_is_counted_once_across_a_change(table, polled, change, recount):
    start, every = change - 2 * HOUR, 1020
    keys = {"windows": ["1d"], "every": f"{every}s", "lag": "0s", "backfill": "0s", "recount": recount}
    rig = polled(start, table.source, kind="events", query=table.events_query(), **keys)
    rig.poll(start)
    total = 0
    for now in range(start + every, change + 2 * HOUR + every, every):
        # Each row has a count of its own, so that a lost row cannot make up for a doubled one.
        rows = [(at, 0, (at - start + 1) ** 2) for at in range(now - every, now, 60)]
        table.insert(*rows)
        total += sum(trials for _, _, trials in rows)
        assert rig.poll(now).error is None
        may_wait = change == AUTUMN and table.sql_type not in ZONED and abs(now - change) < HOUR
        assert rig.counts()[None][1] <= total if may_wait else rig.counts()[None][1] == total


@pytest.mark.parametrize("change", [SPRING, AUTUMN], ids=["spring", "autumn"])
def test_slices_of_any_length_add_up_over_a_change(table, connect, change):
    table.insert(*((change + step * 600, 0, 2 ** (step + 12)) for step in range(-12, 12)))
    source, events = connect(table.database.url, timezone=ZONE), monitor(table.events_query(), "events")
    for cut in (-HOUR - 1, -HOUR, -1, 0, 1, HOUR // 2, HOUR):
        halves = (change - 200 * 86400, change + cut), (change + cut, change + 200 * 86400)
        assert sum(source.read(events, span).trials[0] for span in halves) == 2**24 - 1


def test_one_mariadb_query_may_read_both_types_through_a_view_and_between(mariadb, connect):
    for name, sql_type in (("a", "DATETIME"), ("b", "TIMESTAMP")):
        Table(mariadb, sql_type, name).insert(*((AUTUMN + step * 600, 0, 1) for step in range(-12, 12)))
    mariadb.execute("CREATE VIEW v AS SELECT ts AS at FROM b")
    query = """SELECT 'a' AS link, 0 AS failures, COUNT(*) AS trials FROM a WHERE :start <= ts AND ts < :end
               UNION SELECT 'b', 0, COUNT(*) FROM v WHERE at BETWEEN :start AND :end AND at <> :end"""
    source, events = connect(mariadb.url, timezone=ZONE), monitor(query, "events", ["link"])
    starts = range(AUTUMN - 2 * HOUR, AUTUMN + 2 * HOUR, 1600)
    assert sum(source.read(events, (start, start + 1600)).trials for start in starts).tolist() == [24, 24]


@pytest.mark.parametrize("zone", [ZONE, "Australia/Lord_Howe", "Europe/Dublin", "America/Havana"])
def test_the_local_edge_never_goes_back(zone):
    edges = [local_edge(at, zone) for at in range(SPRING - 30 * 86400, AUTUMN + 30 * 86400, 900)]
    assert edges == sorted(edges)


COUNTER = "SELECT failures, 1 AS trial_rate, ts AS time FROM t"


@pytest.mark.parametrize("change", [SPRING, AUTUMN], ids=["spring", "autumn"])
def test_a_counters_time_runs_on_evenly_across_a_change(table, polled, change):
    start = change - 2 * HOUR
    rig = polled(start, table.source, kind="counter", query=COUNTER, windows=["1d"], every="15m")
    for now in range(start, change + 2 * HOUR, 900):
        table.database.execute("DELETE FROM t")
        table.insert((now, 0, 0))
        rig.poll(now)
    assert rig.counts() == {None: (0, now - start)}


def test_a_collector_that_dies_in_the_repeated_hour_gains_no_time(sqlite, polled):
    table, start = Table(sqlite, "TEXT"), AUTUMN - 2 * HOUR
    rig = polled(start, table.source, kind="counter", query=COUNTER, windows=["1d"], every="15m")
    for now in range(start, AUTUMN + 2 * HOUR, 900):
        sqlite.execute("DELETE FROM t")
        table.insert((min(now, AUTUMN - 1800), 0, 0))
        rig.poll(now)
    assert rig.counts() == {None: (0, AUTUMN - 1800 - start)}


@pytest.mark.parametrize(("order", "left_out"), [("rowid", 0), ("ts", 8)])
def test_replay_reads_a_querys_times_in_the_sources_zone(sqlite, cli, tmp_path, order, left_out):
    table, start = Table(sqlite, "TEXT"), AUTUMN - 2 * HOUR
    table.insert(*((at, 0, 0) for at in range(start, AUTUMN + 2 * HOUR + 1, 900)))
    keys = {"windows": ["1d"], "every": "15m", "stale_after": "3h"}
    config = write_config(tmp_path, table.source, kind="counter", query=COUNTER, **keys)
    result = cli("replay", config, "--query", f"{COUNTER} ORDER BY {order}", "--format", "json")
    report = json.loads(result.out)
    assert (report["start"], report["totals"][0]["trials"]) == ("2026-10-24T23:00:00Z", 4 * HOUR)
    assert sum(each["rows"] for each in report["rejected"] if "came twice" in each["example"]) == left_out


def test_mariadb_at_plus_two_with_local_datetimes_judges_the_right_hour(mariadb, polled):
    table, now = Table(mariadb, "DATETIME"), AUTUMN - 30 * 86400
    table.insert((now - 2 * HOUR - 600, 0, 1000), (now - 600, 500, 1000))
    rig = polled(now, table.source | {"timezone": "+02:00"}, kind="events", query=table.events_query())
    rig.poll(now)
    assert rig.counts() == {None: (500, 1000)}
    assert ("RarewatchBreach", "firing") in rig.alerts
