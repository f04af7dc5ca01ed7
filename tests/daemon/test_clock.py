import os
import time
from pathlib import Path

from tests.servers.process import missing


def test_a_stepped_clock_stalls_no_poll_and_invents_no_trial(links, daemon, tmp_path):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None) or missing("libfaketime")
    offset = tmp_path / "offset"

    def set_clock(seconds):
        (tmp_path / "next").write_text(f"{seconds:+d}\n")
        (tmp_path / "next").replace(offset)

    set_clock(0)
    faked = {
        "LD_PRELOAD": str(library),
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    began = time.monotonic()
    config = links.config(
        "counter", query="SELECT 0 AS failures, 1000 AS trial_rate", labels=[], windows=["10m"]
    )
    watcher = daemon("run", config, env=os.environ | faked)
    counted = 0
    for seconds in (-3600, 7200, 0):
        set_clock(seconds)
        watcher.wait_for_polls(3)
        assert abs(watcher.value("rarewatch_last_success_timestamp_seconds") - time.time() - seconds) < 30
        before, counted = counted, watcher.value("rarewatch_trials")
        assert before + 1000 < counted < 1000 * (time.monotonic() - began)
    assert "RarewatchStale" not in watcher.output()
