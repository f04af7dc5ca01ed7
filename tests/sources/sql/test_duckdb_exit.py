"""DuckDB aborts a process that exits while another thread is inside it."""

import subprocess
import sys

from tests.servers.daemon import write_config

SLOW_TO_CLOSE = """
import time
from rarewatch.cli.main import main
from rarewatch.sources.sql.sessions.duckdb import DuckdbSession

def close(session):
    time.sleep(1)
    session.connection.close()
    print("closed", flush=True)

DuckdbSession.close = close
main()
"""


def test_a_command_lets_a_cancelled_query_close_before_it_exits(tmp_path):
    query = "SELECT 0 AS failures, sum(range % 7) AS trials FROM range(1000000000000)"
    monitor = {"kind": "snapshot", "query": query, "threshold": "1%"}
    config = write_config(tmp_path / "r.yaml", "duckdb:///:memory:", monitor, source={"timeout": "2s"})
    result = subprocess.run(
        [sys.executable, "-c", SLOW_TO_CLOSE, "check", config], capture_output=True, text=True, check=False
    )
    assert "timed out" in result.stdout + result.stderr
    assert (result.returncode, result.stdout.splitlines()[-1]) == (3, "closed")
