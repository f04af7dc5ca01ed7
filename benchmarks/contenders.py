"""How each program is started on the workload. Each returns its command."""

import sys

import yaml

from benchmarks.workload import COUNTS, GAUGES, LABELS, SEVEN_GAUGES, THRESHOLD
from tests.servers.daemon import write_config
from tests.servers.process import find_program

_FLOOR = """
import sys, time, psycopg
with psycopg.connect(sys.argv[1], autocommit=True) as connection:
    while True:
        connection.execute(sys.argv[2]).fetchall()
        time.sleep(float(sys.argv[3]))
"""


def counter_monitor(every, query=COUNTS):
    """A window of two polls is the costliest: each poll stores a bucket, expires one and samples a trend."""
    return {
        "kind": "counter",
        "query": query,
        "labels": LABELS,
        "every": f"{every}s",
        "windows": [f"{2 * every}s"],
        "threshold": THRESHOLD,
        "max_series": 2_000_000,
    }


def rarewatch(folder, url, port, every):
    config = write_config(folder / "rarewatch.yaml", url, counter_monitor(every), source={"timeout": "30s"})
    return [sys.executable, "-m", "rarewatch", "run", config, "--listen", f"127.0.0.1:{port}"]


def floor(folder, url, port, every):
    return [sys.executable, "-c", _FLOOR, url, COUNTS, every]


def sql_exporter(folder, url, port, every):
    query = {"name": "ports", "help": "Ports", "labels": LABELS, "values": GAUGES, "query": SEVEN_GAUGES}
    connection = url.replace("postgresql://", "postgres://") + "?sslmode=disable"
    job = {"name": "ports", "interval": f"{every}s", "connections": [connection], "queries": [query]}
    (folder / "config.yml").write_text(yaml.safe_dump({"jobs": [job]}))
    program = find_program("prometheus-sql-exporter", package="prometheus-sql-exporter")
    return [program, "-config.file", folder / "config.yml", "-web.listen-address", f"127.0.0.1:{port}"]


def query_exporter(program, folder, url, port, every):
    config = {
        "databases": {"db": {"dsn": url.replace("postgresql://", "postgresql+psycopg://")}},
        "metrics": {name: {"type": "gauge", "labels": list(LABELS)} for name in GAUGES},
        "queries": {
            "ports": {"interval": every, "databases": ["db"], "metrics": GAUGES, "sql": SEVEN_GAUGES}
        },
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return [program, "--config", folder / "config.yaml", "-H", "127.0.0.1", "-p", port, "-L", "warning"]
