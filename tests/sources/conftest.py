from contextlib import ExitStack

import pytest

from rarewatch.sources.sql.database import Database
from rarewatch.sources.sql.source_type import SqlSettings
from tests.sources.polled import Polled, write_config


@pytest.fixture
def connect(tmp_path):
    """`connect(url, timeout=..., password=...)` gives a Database that is closed after the test."""
    with ExitStack() as stack:

        def open_database(url, timeout=30, **settings):
            database = Database(SqlSettings("noc", url, tmp_path, timeout=timeout, **settings))
            stack.callback(database.close)
            return database

        yield open_database


@pytest.fixture
def polled(tmp_path):
    """`polled(now, source, **monitor_keys)` gives a Polled that is closed after the test."""
    with ExitStack() as stack:

        def start(now, source, **monitor):
            rig = Polled(write_config(tmp_path, source, **monitor), now)
            stack.callback(rig.manager.close)
            return rig

        yield start
