import time

from tests.polling.rig import CounterRig
from tests.servers.daemon import write_config
from tests.state.test_upgrade import released, run  # noqa: F401


def test_a_surge_that_the_first_release_stored_holds_under_a_lasting_3x(released, sqlite, tmp_path):  # noqa: F811
    """That release kept only the score of the highest alternative, which a rate of 3x takes away at once."""
    rig = CounterRig(sqlite, tmp_path, alerts=[{"when": "surge", "keep_firing_for": "0s"}])
    config = write_config(tmp_path / "rarewatch.yaml", sqlite.url, rig.keys)
    for reading in ("0, 0", "2000, 10000"):
        sqlite.execute("DELETE FROM counters")
        sqlite.execute(f"INSERT INTO counters VALUES ('a', {reading})")
        output = run(released, "once", config).stderr
    assert "RarewatchSurge firing" in output

    rig.now = time.time()
    try:
        rig.read_all(*((2000 + 3 * poll, 10_000 + 1000 * poll) for poll in range(1, 40)))
        assert rig.alerts == [] and "has surged over 0.001" in rig.summary("surge")
        rig.read_all(*((2117, 49_000 + 1000 * poll) for poll in range(1, 40)))
        assert rig.story("surge") == ["the surge is over"]
    finally:
        rig.close()
