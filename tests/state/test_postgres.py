import socket

import psycopg
import pytest

from rarewatch.shard import Shard
from rarewatch.state import postgres as postgres_state
from rarewatch.state.errors import StateError
from tests.servers.process import wait_until

SESSIONS = "FROM pg_stat_activity WHERE application_name = 'rarewatch state' AND datname = current_database()"


def cut_sessions(postgres):
    postgres.execute(f"SELECT pg_terminate_backend(pid) {SESSIONS}")
    wait_until(lambda: not postgres.execute(f"SELECT 1 {SESSIONS}"))


def write(store, value, monitor="m"):
    store.archive(monitor).put("head", {"value": value})
    store.commit(store.archive(monitor), force=True)


def test_the_second_daemon_stands_by_until_the_first_is_gone(postgres, open_store):
    first = open_store(postgres.url)
    write(first, 1)
    assert open_store(postgres.url) is None
    first.close()
    assert wait_until(lambda: open_store(postgres.url)).archive("m").get("head") == {"value": 1}


def test_a_daemon_that_lost_its_lock_writes_nothing_more(postgres, open_store):
    first = open_store(postgres.url)
    write(first, 1)
    cut_sessions(postgres)
    second = open_store(postgres.url)
    write(second, 2)
    for _ in range(2):
        write(first, "stale")
    assert first.error
    assert first.maintain() is False
    assert second.archive("m").get("head") == {"value": 2}


def test_it_stays_out_even_if_the_other_has_come_and_gone(postgres, open_store):
    first = open_store(postgres.url)
    cut_sessions(postgres)
    open_store(postgres.url).close()
    wait_until(lambda: not postgres.execute(f"SELECT 1 {SESSIONS}"))
    assert first.maintain() is False


def test_a_lone_daemon_takes_its_lock_again_and_writes_what_waited(postgres, open_store):
    store = open_store(postgres.url)
    cut_sessions(postgres)
    write(store, 1)
    assert store.error
    assert store.maintain() is True
    store.commit(store.archive("m"), force=True)
    assert store.error is None
    assert postgres.execute("SELECT name FROM rarewatch_records") == [("head",)]


def test_memory_that_is_ahead_of_a_replica_is_not_written_over_it(postgres, open_store):
    store = open_store(postgres.url)
    write(store, 1)
    postgres.execute("CREATE TABLE replica AS SELECT * FROM rarewatch_holders")
    write(store, 2)
    cut_sessions(postgres)
    postgres.execute("DELETE FROM rarewatch_holders; INSERT INTO rarewatch_holders SELECT * FROM replica")
    assert store.maintain() is False


def test_a_locked_table_fails_a_write_and_keeps_the_lock(postgres, open_store):
    store = open_store(postgres.url)
    with psycopg.connect(postgres.url) as other:
        other.execute("LOCK TABLE rarewatch_records")
        write(store, 1)
        assert "lock timeout" in store.error
        assert open_store(postgres.url) is None
    write(store, 1)
    assert store.error is None


def test_a_silent_connection_is_given_up_at_both_ends(postgres, open_store, proxy, monkeypatch):
    line = proxy(postgres.server.port)
    monkeypatch.setattr(postgres_state, "LEASE", 3)
    first = open_store(postgres.url_at(line.port))
    line.go_silent()
    write(first, 1)
    assert first.error
    assert wait_until(lambda: open_store(postgres.url)).monitors() == set()


def test_shards_share_a_database_but_not_with_another_count(postgres, open_store):
    stores = [open_store(postgres.url, f"{index}/2") for index in range(2)]
    names = {f"m{number}" for number in range(10)}
    for name in names:
        write(stores[Shard(1, 2).holds(name)], 1, name)
    assert stores[0].monitors() == names - stores[1].monitors() == set(filter(Shard(0, 2).holds, names))
    assert open_store(postgres.url, "0/3") is None


def test_a_newer_format_is_refused(postgres, open_store):
    open_store(postgres.url).close()
    postgres.execute("UPDATE rarewatch_format SET version = 7")
    with pytest.raises(StateError, match="format 7, from a newer rarewatch"):
        wait_until(lambda: open_store(postgres.url))


def test_a_wrong_password_is_final_and_is_not_shown(postgres, open_store):
    with pytest.raises(StateError, match="authentication failed") as refusal:
        open_store(postgres.url.replace("postgres@", "nobody:hunter2-pw@"))
    assert not isinstance(refusal.value, postgres_state.StateUnreachable)
    assert "hunter2" not in str(refusal.value)


def test_a_daemon_does_not_take_its_own_lingering_session_for_another_daemon(postgres, open_store, proxy):
    line = proxy(postgres.server.port)
    store = open_store(postgres.url_at(line.port))
    line.go_silent()
    line.recover()
    line._sockets[0].shutdown(socket.SHUT_RDWR)  # a firewall's reset, which the server never sees
    write(store, 1)
    assert store.maintain() is True
    assert store.error
    cut_sessions(postgres)
    assert store.maintain() is True
    store.commit(store.archive("m"), force=True)
    assert store.error is None


def test_a_read_only_server_is_waited_for(postgres, open_store):
    """As a name that points at a replica is, for a moment of a failover."""
    store = open_store(postgres.url)
    setting = f"ALTER DATABASE {postgres.database} SET default_transaction_read_only = "
    postgres.server.admin.execute(setting + "on")
    cut_sessions(postgres)
    with pytest.raises(postgres_state.StateUnreachable, match="read-only"):
        open_store(postgres.url)
    with pytest.raises(postgres_state.StateUnreachable, match="read-only"):
        postgres_state.PostgresBackend(postgres.url, Shard()).probe()
    assert store.maintain() is True
    postgres.server.admin.execute(setting + "off")
    assert store.maintain() is True
    write(store, 1)
    assert store.error is None
