import sqlite3
from contextlib import closing

import numpy as np
import pytest

from rarewatch.state.errors import StateError
from rarewatch.state.migrations import FORMAT


@pytest.fixture
def path(tmp_path, open_store):
    store = open_store(tmp_path / "state.db")
    store.archive("m").put("head", {"noise": np.random.default_rng(0).random(20_000)})
    store.commit(store.archive("m"))
    store.close()
    return tmp_path / "state.db"


def run(path, sql):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.executescript(sql)


def overwrite(path, at, data):
    with path.open("r+b") as file:
        file.seek(at)
        file.write(data)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda path: path.write_text("not a database, " * 100), "is corrupt: file is not a database"),
        (lambda path: path.write_bytes(path.read_bytes()[:60_000]), "is corrupt"),
        (lambda path: overwrite(path, 8192, bytes(8192)), "is corrupt"),
        (lambda path: overwrite(path, 100_000, b"rot"), "a record of monitor m fails its checksum"),
        (lambda path: run(path, "DROP TABLE rarewatch_outbox"), "is corrupt"),
        (
            lambda path: run(path, "UPDATE rarewatch_format SET version = version + 1"),
            f"format {FORMAT + 1}, from a newer rarewatch",
        ),
        (lambda path: path.unlink() or run(path, "CREATE TABLE links (x)"), "some other program's database"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_left_untouched(path, open_store, harm, message):
    harm(path)
    before = path.read_bytes()
    with pytest.raises(StateError, match=message) as refusal:
        open_store(path)
    assert "left untouched" in str(refusal.value)
    assert path.read_bytes() == before


def test_a_second_daemon_is_refused_under_any_name_of_the_file(path, open_store):
    first = open_store(path)
    (link := path.with_name("link.db")).symlink_to(path)
    for name in (path, link):
        with pytest.raises(StateError, match="in use by another rarewatch"):
            open_store(name)
    first.close()
    assert open_store(link).monitors() == {"m"}


@pytest.mark.parametrize(
    ("name", "message"), [("missing/state.db", "create its folder"), (".", "is a folder")]
)
def test_a_place_that_cannot_hold_state_is_explained(tmp_path, open_store, name, message):
    with pytest.raises(StateError, match=message):
        open_store(tmp_path / name)


def test_an_empty_file_and_an_odd_name_are_fine(tmp_path, open_store):
    (path := tmp_path / "a b?#%é.db").touch()
    assert open_store(path).monitors() == set()
    assert path.stat().st_size > 0


def test_a_locked_file_delays_a_commit_and_loses_nothing(path, open_store):
    store = open_store(path)
    archive = store.archive("m")
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        for part in (0, 1):
            archive.put("bucket", {"part": part}, part)
            store.commit(archive)
        assert "database is locked" in store.error
    store.commit(archive, force=True)
    assert store.error is None
    store.close()
    assert [open_store(path).archive("m").get("bucket", 0)] == [{"part": 0}]


def test_a_file_deleted_under_the_daemon_shows(path, open_store):
    store = open_store(path)
    path.unlink()
    store.maintain()
    assert "was deleted or moved" in store.error
