import logging
import re

from rarewatch.polling import backfill_log


def test_only_a_long_backfill_logs_its_progress(table, caplog, monkeypatch):
    caplog.set_level(logging.INFO)
    rig = table(windows=["all"], backfill="4d")
    rig.poll()
    assert "history" not in caplog.text
    monkeypatch.setattr(backfill_log, "_EVERY", 0.0)
    rig.poll(4 * 86400)
    rig.poll()
    assert re.findall(r"reading history: (\d+)% done", caplog.text) == ["25", "50", "75"]
    assert caplog.text.count("read 4d of history in") == caplog.text.count("of history in") == 1
