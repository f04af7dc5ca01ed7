"""A simulated power cut: the disk holds the state as it was at the last `fsync`."""

import errno
import os
import shutil

import pytest


@pytest.fixture
def cut_power(tmp_path, monkeypatch):
    """Returns a function that puts the state back to what had reached the disk, and restarts."""
    disk, fsync = tmp_path / "disk", os.fsync
    disk.mkdir()

    def copy_to_disk(file):
        fsync(file)
        shutil.copy(file.name, disk)

    def cut(rig):
        state = tmp_path / rig.settings.state
        main_file = state.read_bytes()
        rig.close()
        state.write_bytes(main_file)
        shutil.copytree(disk, state.parent, dirs_exist_ok=True)
        rig.manager = None
        rig.restart()

    monkeypatch.setattr(os, "fsync", copy_to_disk)
    return cut


def test_counts_are_on_the_disk_after_a_round_of_the_supervisor(counters, cut_power):
    rig = counters()
    rig.read_all((0, 0), (1, 10**6))
    rig.manager.store.maintain()
    rig.read((3, 2 * 10**6))
    cut_power(rig)
    assert rig.counts() == {"a": (1, 10**6)}
    rig.read((4, 3 * 10**6))
    assert rig.counts() == {"a": (4, 3 * 10**6)}


def test_an_alert_that_was_sent_is_known_after_the_cut(counters, cut_power):
    rig = counters(windows=["1h"], alerts=[{"when": "breach"}])
    rig.read_all((0, 0), (500, 1000))
    cut_power(rig)
    rig.read((1000, 2000))
    assert rig.story("breach") == ["firing"]
    assert rig.counts("1h") == {"a": (1000, 2000)}


def test_a_disk_that_refuses_the_wait_makes_the_state_unhealthy_until_it_recovers(counters, monkeypatch):
    def refuse(_):
        raise OSError(errno.EIO, "Input/output error")

    rig = counters(windows=["1h"], alerts=[{"when": "breach"}])
    rig.read((0, 0))
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", refuse)
        rig.read((500, 1000))
        assert "Input/output error" in rig.manager.store.error
    rig.manager.store.commit(rig.manager.store.archive("m"), force=True)
    assert rig.manager.store.error is None
