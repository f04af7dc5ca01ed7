"""The daemon is killed in the middle of a correction, with PostgreSQL as its state."""

import signal
import time

from tests.builders import DAY, HOUR
from tests.maintenance.rigs import work
from tests.servers.daemon import write_config
from tests.servers.process import wait_until

QUERY = (
    "SELECT link, SUM(failures) AS failures, SUM(trials) AS trials FROM events"
    " WHERE at >= :start_epoch AND at < :end_epoch AND is_open(:start_epoch, :end_epoch) GROUP BY link"
)
# While the table `gate` has a time, a query that begins in the hour after that time waits.
GATE = """
CREATE FUNCTION is_open(first numeric, last numeric) RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN
    WHILE EXISTS (SELECT FROM gate WHERE first >= at AND first < at + 3600 AND last - first < 3600) LOOP
        PERFORM pg_sleep(0.05);
    END LOOP;
    RETURN true;
END $$"""


def test_a_kill_in_the_middle_of_a_correction_takes_nothing_out_twice(daemon, postgres, tmp_path):
    start = int(time.time()) - 20 * HOUR
    postgres.execute("CREATE TABLE gate (at bigint)")
    postgres.execute(GATE)
    postgres.execute(
        "CREATE TABLE events AS SELECT at, text 'a' AS link, 1 AS failures, 100 AS trials"
        f" FROM generate_series({start}, {start + 18 * HOUR - 1}, 600) AS at"
    )
    monitor = {"kind": "events", "query": QUERY, "labels": ["link"], "windows": ["2d", "all"], "every": "1s"}
    monitor |= {"threshold": 0.5, "backfill": f"{DAY}s", "silent_after": "never", "stale_after": "5m"}

    def configure(*entries):
        path = tmp_path / "rarewatch.yaml"
        return write_config(path, postgres.url, monitor, state=postgres.url, maintenance=list(entries))

    def expect(failures):
        for window in ("2d", "all"):
            watcher.wait_for("rarewatch_failures", failures, window=window)
            watcher.wait_for("rarewatch_trials", 100 * failures, window=window)

    watcher = daemon("run", configure())
    expect(108)
    postgres.execute(f"INSERT INTO gate VALUES ({start + 8 * HOUR})")
    configure(work(start + 2 * HOUR, start + 14 * HOUR))
    watcher.reload()
    wait_until(lambda: postgres.execute("SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"))
    watcher.stop(signal.SIGKILL)

    watcher.start(ready=False)
    assert 108 - 72 < wait_until(lambda: watcher.value("rarewatch_failures", window="all")) < 108
    postgres.execute("DELETE FROM gate")
    expect(108 - 72)
    configure()
    watcher.reload()
    expect(108)
