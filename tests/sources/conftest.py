from contextlib import ExitStack

import pytest

from rarewatch.sources.sql.database import Database
from rarewatch.sources.sql.source_type import SqlSettings


@pytest.fixture
def connect(tmp_path):
    """`connect(url, timeout=..., password=...)` gives a Database that is closed after the test."""
    with ExitStack() as stack:

        def open_database(url, timeout=30, **settings):
            database = Database(SqlSettings("noc", url, tmp_path, timeout=timeout, **settings))
            stack.callback(database.close)
            return database

        yield open_database
