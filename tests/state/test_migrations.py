"""Migrations, run on copies of the format 1 fixture in both databases.

Stand-in migrations follow the real ones where a test needs one that fails, is slow, or leaves a mark.
"""

import itertools
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import sqlalchemy as sa

from rarewatch.shard import Shard
from rarewatch.state import migrations, schema
from rarewatch.state import postgres as postgres_state
from rarewatch.state.backend import open_backend
from rarewatch.state.errors import StateError
from rarewatch.state.periods import read_periods
from rarewatch.state.postgres import StateUnreachable
from tests.builders import Bench
from tests.state.format_1.story import LAST, MONITORS, moment, play
from tests.state.inspection import contents, wait_for_locks_to_go

only_postgres = pytest.mark.parametrize("location", ["postgres"], indirect=True)


def stand_in(connection):
    """Adds a table before it changes any row, which is when sqlite3 would not begin a transaction itself."""
    connection.exec_driver_sql("CREATE TABLE rarewatch_extra (x INTEGER)")
    migrations.rewrite_records(
        connection, "head", lambda head: {**head, "steps": [*head.get("steps", []), 1]}
    )


def second_stand_in(connection):
    migrations.rewrite_records(connection, "head", lambda head: {**head, "steps": [*head["steps"], 2]})


@pytest.fixture
def upgrade(monkeypatch):
    """Makes this process a release that has these migrations after the real ones."""
    real = migrations.MIGRATIONS

    def upgrade_(*added):
        monkeypatch.setattr(migrations, "MIGRATIONS", [*real, *added])
        monkeypatch.setattr(migrations, "FORMAT", 1 + len(real) + len(added))

    return upgrade_


def steps(store):
    return {name: store.archive(name).get("head").get("steps") for name in store.monitors()}


def test_migrations_run_in_order_and_keep_the_history(stored, open_store, upgrade):
    upgrade(stand_in, second_stand_in)
    store = open_store(stored)
    assert steps(store) == {name: [1, 2] for name in MONITORS}
    assert contents(stored)["rarewatch_format"] == {(migrations.FORMAT,)}
    bench = Bench(MONITORS["counters"], moment(LAST), store.archive("counters"))
    assert bench.counts("all")["huge"] == (30, 10**23 * 30 + 30)


def test_a_migration_runs_only_once(stored, open_store, upgrade):
    for added, expected in [([stand_in], [1]), ([stand_in], [1]), ([stand_in, second_stand_in], [1, 2])]:
        upgrade(*added)
        store = open_store(stored)
        assert steps(store)["events"] == expected
        store.close()
        wait_for_locks_to_go(stored)


def test_a_new_state_starts_in_the_latest_format(location, open_store, upgrade):
    upgrade(stand_in)
    open_store(location)
    found = contents(location)
    assert found["rarewatch_format"] == {(migrations.FORMAT,)}
    assert "rarewatch_extra" not in found


@pytest.mark.parametrize(
    ("failing", "message"),
    [
        (lambda _: {}["gone"], "cannot migrate .* KeyError: 'gone'. It still has format 1"),
        (lambda connection: connection.exec_driver_sql("SELECT * FROM missing"), "cannot use .*missing"),
        (lambda connection: schema.outbox.drop(connection), "is corrupt"),
    ],
    ids=["python", "sql", "lost table"],
)
def test_a_migration_that_fails_half_way_leaves_format_1_whole(stored, open_store, upgrade, failing, message):
    before = contents(stored)
    upgrade(stand_in, failing)
    with pytest.raises(StateError, match=message):
        open_store(stored)
    assert contents(stored) == before
    wait_for_locks_to_go(stored)
    upgrade()
    assert steps(open_store(stored)) == dict.fromkeys(MONITORS)


KILLED = """
import itertools, os, signal, sys
import sqlalchemy as sa
from rarewatch.shard import Shard
from rarewatch.state.backend import acquire_backend

writes = itertools.count(1)

@sa.event.listens_for(sa.Engine, "after_cursor_execute")
def kill_after_a_write(connection, cursor, statement, *_):
    if statement.startswith(("UPDATE rarewatch_records", "UPDATE rarewatch_format")):
        if next(writes) == int(sys.argv[2]):
            os.kill(os.getpid(), signal.SIGKILL)

acquire_backend(sys.argv[1], Shard())
"""


def test_a_kill_after_any_write_of_the_real_migration_loses_nothing(stored, open_store):
    """Each try gets one write further than the last, until one is not killed."""
    before = contents(stored)
    for write in itertools.count(1):
        command = [sys.executable, "-c", KILLED, stored, str(write)]
        status = subprocess.run(command, cwd=Path(__file__).parents[2]).returncode
        wait_for_locks_to_go(stored)
        if status != -signal.SIGKILL:
            break
        assert contents(stored) == before
    kills = write - 1
    assert status == 0
    assert kills > len(MONITORS), "each monitor's head is written, and then the format"

    after = contents(stored)
    assert after["rarewatch_format"] == {(migrations.FORMAT,)}
    assert all(after[table] == before[table] for table in ("rarewatch_periods", "rarewatch_outbox"))
    bench = Bench(MONITORS["counters"], moment(LAST), open_store(stored).archive("counters"))
    play("counters", bench, LAST + 1)
    assert bench.counts("all")["huge"] == (31, 10**23 * 31 + 31)


def test_readers_take_an_older_format_as_it_is(stored, upgrade, monkeypatch):
    before, backend = contents(stored), open_backend(str(stored), Shard())
    periods = [(p.monitor, p.window, p.trials.tolist()) for p in read_periods(backend)]
    upgrade(stand_in)
    newer_tables = sa.MetaData()
    for name in (*schema.metadata.tables, "rarewatch_extra"):
        sa.Table(name, newer_tables)
    monkeypatch.setattr(schema, "metadata", newer_tables)
    backend.probe()
    assert [(p.monitor, p.window, p.trials.tolist()) for p in read_periods(backend)] == periods != []
    assert contents(stored) == before


@only_postgres
def test_a_migration_waits_until_the_shards_of_an_older_release_have_stopped(stored, open_store, upgrade):
    old = open_store(stored, "0/2")
    before = contents(stored)
    upgrade(stand_in)
    assert open_store(stored, "0/2") is None
    with pytest.raises(StateUnreachable, match=r"shards of an older rarewatch, .* stop or upgrade them all"):
        open_store(stored, "1/2")
    assert contents(stored) == before
    old.close()
    wait_for_locks_to_go(stored)
    assert steps(open_store(stored, "1/2")) | steps(open_store(stored, "0/2")) == {
        name: [1] for name in MONITORS
    }


@only_postgres
def test_an_older_shard_that_lost_its_session_writes_nothing_after_a_migration(
    stored, postgres, open_store, upgrade
):
    old = open_store(stored, "0/2")
    postgres.execute(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
        " WHERE application_name = 'rarewatch state' AND datname = current_database()"
    )
    wait_for_locks_to_go(stored)
    upgrade(stand_in)
    open_store(stored, "1/2")
    migrated = contents(stored)
    upgrade()
    old.maintain()
    old.archive("m").put("head", {})
    old.commit(old.archive("m"))
    assert "from a newer rarewatch" in old.error
    assert contents(stored) == migrated


@only_postgres
def test_of_two_new_shards_that_start_together_only_one_migrates(stored, open_store, upgrade, monkeypatch):
    both_locked, lock_shard = threading.Barrier(2), postgres_state.PostgresBackend._lock_shard

    def lock_and_wait_for_the_other(*arguments):
        locked = lock_shard(*arguments)
        both_locked.wait(20)
        return locked

    def start(shard):
        """A shard that gave up waiting for the other's migration is tried again below."""
        backend = open_backend(stored, Shard.parse(shard))
        try:
            return backend.acquire()
        except StateUnreachable as error:
            assert "another rarewatch creates or migrates" in str(error)
            return False
        finally:
            backend.close()

    upgrade(stand_in)
    with monkeypatch.context() as patch, ThreadPoolExecutor(2) as pool:
        patch.setattr(postgres_state.PostgresBackend, "_lock_shard", lock_and_wait_for_the_other)
        assert any(list(pool.map(start, ["0/2", "1/2"])))
    wait_for_locks_to_go(stored)
    assert steps(open_store(stored, "0/2")) | steps(open_store(stored, "1/2")) == {
        name: [1] for name in MONITORS
    }


@only_postgres
def test_a_long_migration_outlasts_the_lease_and_other_shards_wait(stored, open_store, upgrade, monkeypatch):
    def slow(connection):
        with pytest.raises(StateUnreachable, match="another rarewatch creates or migrates the tables"):
            open_backend(stored, Shard(1, 2)).acquire()
        connection.exec_driver_sql("SELECT pg_sleep(3.2)")

    monkeypatch.setattr(postgres_state, "LEASE", 3)
    upgrade(stand_in, slow)
    assert steps(open_store(stored, "0/2"))["counters"] == [1]
