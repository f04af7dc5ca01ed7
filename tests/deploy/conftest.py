import sqlite3
from contextlib import closing, contextmanager

import pytest

from tests.servers.daemon import write_config
from tests.servers.process import wait_until


@pytest.fixture
def config(tmp_path):
    """`config(names)` writes tmp_path/etc/rarewatch.yaml, with a monitor for each name."""
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc/empty.db").touch()

    def write(names=("m",), **top):
        query = "SELECT 0 AS failures, 9000 + abs(random() % 1000) AS trials"
        monitor = {"kind": "snapshot", "query": query, "every": "1s", "threshold": 0.01}
        monitors = dict.fromkeys(names, monitor)
        return write_config(tmp_path / "etc/rarewatch.yaml", "sqlite:///empty.db", monitors, name=None, **top)

    return write


@pytest.fixture
def unwritable_state():
    """`with unwritable_state(daemon, path)` holds a SQLite state's write lock."""

    @contextmanager
    def hold(daemon, path):
        with closing(sqlite3.connect(path, timeout=30, isolation_level=None)) as connection:
            connection.execute("BEGIN IMMEDIATE")
            wait_until(lambda: daemon.get("/-/healthy").status_code == 503, 60)
            yield

    return hold
