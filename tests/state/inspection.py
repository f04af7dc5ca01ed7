"""Looks at a state from outside, in either database."""

import psycopg
import sqlalchemy as sa

from rarewatch.shard import Shard
from rarewatch.state.backend import open_backend
from tests.servers.process import wait_until


def contents(location):
    """Every row of every table."""
    with open_backend(str(location), Shard()).reader() as connection:
        return {
            table: set(map(tuple, connection.exec_driver_sql(f"SELECT * FROM {table}")))
            for table in sa.inspect(connection).get_table_names()
        }


def wait_for_locks_to_go(location):
    """PostgreSQL ends a session a moment after its client has gone."""
    if "://" in str(location):
        held = "SELECT 1 FROM pg_locks JOIN pg_database d ON d.oid = database"
        held += " WHERE locktype = 'advisory' AND datname = current_database()"
        with psycopg.connect(location, autocommit=True) as connection:
            wait_until(lambda: not connection.execute(held).fetchall())
