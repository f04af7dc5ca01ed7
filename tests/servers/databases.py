"""One shape for a test's own database, whichever engine holds it."""

import itertools
import os
import pwd
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import NullPool, create_engine, text
from sqlalchemy.exc import OperationalError

from tests.servers.process import wait_until

_numbers = itertools.count(1)


def fresh_name():
    return f"test_{next(_numbers)}"


def server_account():
    """Popen arguments that drop root, under which database servers refuse to run."""
    if os.geteuid() != 0:
        return {}
    nobody = pwd.getpwnam("nobody")
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


def server_folder(name):
    """A folder that the server's account can reach, which pytest's own are not."""
    folder = Path(tempfile.mkdtemp(prefix=f"rarewatch-{name}-"))
    if account := server_account():
        os.chown(folder, account["user"], account["group"])
    return folder


class Server:
    """`start()` and `stop()` keep the data and the port. `with` starts it, and removes the data after."""

    def start(self):
        if not self.running:
            self.process.start(self.is_ready)
        return self

    def stop(self, how=None):
        if self.running:
            self.process.stop(how)

    @property
    def running(self):
        return self.process.child is not None and self.process.child.poll() is None

    def close(self):
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.close()


class ScratchDatabase:
    """`url` is spelt as a user would. `name` is sqlite, postgresql, mariadb or duckdb."""

    def __init__(self, name, url, driver=None, server=None):
        self.name = name
        self.url = url
        self.server = server
        self.database = url.rpartition("/")[2]
        # Without a pool, a restarted server is no obstacle and a DuckDB file is left unlocked.
        self.engine = create_engine(
            url.replace("://", f"+{driver}://", 1) if driver else url,
            poolclass=NullPool,
            **({"isolation_level": "AUTOCOMMIT"} if name == "postgresql" else {}),
        )

    def url_at(self, port):
        """The same database behind a proxy."""
        return self.url.replace(f":{self.server.port}/", f":{port}/")

    def execute(self, sql, params=None):
        """Commit one statement and return its rows. `params` is a dict, or a list of them, for `:name`."""
        with wait_until(self._connect, what="the DuckDB file's lock") as connection:
            if params is not None:
                result = connection.execute(text(sql), params)
                rows = result.fetchall() if result.returns_rows else []
                connection.commit()
            else:
                with closing(connection.connection.cursor()) as cursor:
                    cursor.execute(sql)
                    rows = cursor.fetchall() if cursor.description else []
                    connection.connection.commit()
        return [tuple(row) for row in rows]

    def _connect(self):
        try:
            return self.engine.connect()
        except OperationalError as error:
            if self.name == "duckdb" and "lock" in str(error):
                return None
            raise


@pytest.fixture
def sqlite(tmp_path):
    database = ScratchDatabase("sqlite", f"sqlite:///{tmp_path / 'source.db'}")
    database.execute("PRAGMA user_version = 1")
    return database


@pytest.fixture
def duckdb(tmp_path):
    database = ScratchDatabase("duckdb", f"duckdb:///{tmp_path / 'source.duckdb'}")
    database.execute("SELECT 1")
    return database


@pytest.fixture(params=["sqlite", "postgres", "mariadb", "duckdb"])
def database(request):
    return request.getfixturevalue(request.param)
