import pytest

from rarewatch.shard import Shard
from rarewatch.state.backend import open_backend
from rarewatch.state.store import Store


@pytest.fixture(params=["sqlite", "postgres"])
def location(request, tmp_path):
    return (
        str(tmp_path / "state.db") if request.param == "sqlite" else request.getfixturevalue("postgres").url
    )


@pytest.fixture
def open_store():
    """The store at a location, or None if it must stand by."""
    backends = []

    def open_(location, shard="0/1"):
        backends.append(open_backend(str(location), Shard.parse(shard)))
        return Store(backends[-1]) if backends[-1].acquire() else None

    yield open_
    for backend in backends:
        backend.close()
