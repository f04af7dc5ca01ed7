"""Spark SQL: pyspark's Thrift server, with two executors on this machine."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from importlib.util import find_spec
from pathlib import Path

import httpx
import psutil
import pytest

from rarewatch.sources.errors import SourceError, SourceTimeout
from tests.servers.process import Process, find_program, free_port, is_listening, wait_until
from tests.sources.monitors import counts, monitor, reasons
from tests.sources.sql.engines.conftest import require

pytestmark = [pytest.mark.engines, pytest.mark.timeout(600)]

NOON = 1767268800
RUNAWAY = "SELECT max(hash(id)) AS failures, 1 AS trials FROM range(1000000000000000)"


class Spark:
    """A Spark Thrift server that runs on this machine."""

    def __init__(self, folder):
        home = Path(find_spec("pyspark").origin).parent
        [library] = (home / "jars").glob("scala-library-*.jar")
        self.port, self.status_port = free_port(), free_port()
        self.url = f"hive://rarewatch@127.0.0.1:{self.port}/default"
        settings = {
            "spark.ui.port": self.status_port,
            "spark.ui.liveUpdate.period": 0,
            "spark.sql.shuffle.partitions": 4,
            "spark.sql.session.timeZone": "Asia/Tokyo",
            "spark.hadoop.hive.server2.thrift.port": self.port,
            "spark.hadoop.hive.server2.thrift.bind.host": "127.0.0.1",
            "spark.hadoop.hive.exec.scratchdir": folder / "scratch",
        }
        # The workers write under SPARK_HOME, which should not be the installed package.
        for name in ("bin", "jars"):
            (folder / name).symlink_to(home / name)
        environment = {
            "SPARK_HOME": str(folder),
            "SPARK_LOCAL_IP": "127.0.0.1",
            "SPARK_SCALA_VERSION": library.stem.split("-")[2].rpartition(".")[0],
        }
        command = [folder / "bin/spark-submit", "--master", "local-cluster[2,1,1024]"]
        command += [word for name, value in settings.items() for word in ("--conf", f"{name}={value}")]
        command += ["--class", "org.apache.spark.sql.hive.thriftserver.HiveThriftServer2", "spark-internal"]
        self.process = Process(command, folder / "log", cwd=folder, env=os.environ | environment)

    def execute(self, sql):
        from pyhive import hive

        with closing(hive.connect("127.0.0.1", self.port)) as connection:
            connection.cursor().execute(sql)

    def status(self, what):
        with httpx.Client(
            base_url=f"http://127.0.0.1:{self.status_port}/api/v1", trust_env=False, timeout=60
        ) as api:
            [application] = api.get("/applications").json()
            return api.get(f"/applications/{application['id']}/{what}").json()

    def tasks_done(self):
        return {
            each["id"]: each["completedTasks"] for each in self.status("executors") if each["id"] != "driver"
        }

    def is_busy(self):
        return bool(self.status("jobs?status=running"))

    def stop(self):
        executors = psutil.Process(self.process.child.pid).children(recursive=True)
        self.process.stop()
        for executor in executors:
            with suppress(psutil.NoSuchProcess):
                executor.kill()


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    require("pyspark", "pyhive", "thrift_sasl")
    find_program("java", package="default-jre-headless")
    server = Spark(tmp_path_factory.mktemp("spark"))
    server.process.start(lambda: is_listening(server.port), timeout=300)
    try:
        wait_until(lambda: len(server.tasks_done()) == 2, 120, "two executors")
        # Ten calls a second, from a minute before noon. Trunk 0 blocks one in 50 of its own.
        server.execute(
            f"CREATE TABLE calls USING parquet AS SELECT timestamp_millis({(NOON - 60) * 1000} + id * 100) "
            "AS ended_at, id % 2 AS trunk, id % 100 = 0 AS blocked FROM range(0, 1800, 1, 8)"
        )
        yield server
    finally:
        server.stop()


def test_the_example_counts_a_half_open_slice_on_both_executors(spark, connect, example):
    source, blocking = connect(spark.url, timeout=120), example("spark")
    before = spark.tasks_done()
    assert counts(source.read(blocking, (NOON, NOON + 60))) == {("0",): (6, 300), ("1",): (0, 300)}
    wait_until(lambda: all(done > before[executor] for executor, done in spark.tasks_done().items()))
    assert counts(source.read(blocking, (0, 60))) == {}


def test_values_and_quoting_come_through(spark, connect):
    query = r"""SELECT 'it\'s 5% :start; ${a}' AS `a:end`, 3 AS Failures, :end_epoch * 1000 AS ms,
                1000000000000000000000001BD AS trials, :start AS time; -- :note"""
    readings = connect(spark.url, timeout=120).read(monitor(query, "counter", ["a:end", "ms"]), (NOON, NOON))
    assert counts(readings) == {("it's 5% :start; ${a}", f"{NOON}000"): (3, 10**24 + 1)}
    assert readings.time.tolist() == [NOON]


def test_an_error_is_one_line_and_nothing_can_be_written(spark, connect):
    source = connect(spark.url, timeout=120)
    with pytest.raises(SourceError, match=r"source noc: .{0,60}`nowhere` cannot be found"):
        source.fetch("SELECT * FROM nowhere")
    for statement in (
        "DROP TABLE calls",
        "WITH c AS (SELECT * FROM calls) INSERT INTO calls SELECT * FROM c",
    ):
        with pytest.raises(SourceError):
            source.fetch(statement)
    assert source.fetch("SELECT count(*) FROM calls")[1] == [(1800,)]


def test_max_series_stops_an_endless_result(spark, connect):
    query = "SELECT id, 0 AS failures, 1 AS trials FROM range(1000000000000)"
    with pytest.raises(SourceError, match="max_series"):
        connect(spark.url, timeout=120).read(monitor(query, labels=["id"], max_series=5000))


def test_known_series_are_not_cut_off_by_the_row_limit(spark, connect):
    junk = monitor("SELECT id, 0 AS failures, 1 AS trials FROM range(20000)", labels=["id"], max_series=5)
    readings = connect(spark.url, timeout=120).read(junk, keep={("19999",)})
    assert (len(readings.keys), ("19999",) in readings.keys, readings.series_left_out) == (6, True, 19994)


def test_a_counters_failures_in_a_float_are_imprecise(spark, connect):
    query = "SELECT CAST(16777216 AS FLOAT) AS failures, 1000000000000 AS trials"
    assert reasons(connect(spark.url, timeout=120).read(monitor(query, "counter"))) == [((), "imprecise")]


def test_close_cancels_the_job(spark, connect):
    source = connect(spark.url, timeout=500)
    with ThreadPoolExecutor() as threads:
        threads.submit(source.read, monitor(RUNAWAY))
        wait_until(spark.is_busy, 120)
        source.close()
    wait_until(lambda: not spark.is_busy(), 60)


def test_a_silent_connection_times_out_ends_on_the_server_and_recovers(spark, connect, proxy):
    network = proxy(spark.port)
    source = connect(spark.url.replace(str(spark.port), str(network.port)), timeout=15)
    with ThreadPoolExecutor() as threads:
        read = threads.submit(source.read, monitor(RUNAWAY))
        wait_until(spark.is_busy)
        network.go_silent()
        assert isinstance(read.exception(), SourceTimeout)
    wait_until(lambda: not spark.is_busy(), 60, "the server's own timeout")
    network.recover()

    def poll():
        with suppress(SourceTimeout):
            return source.read(monitor())

    assert counts(wait_until(poll, 120)) == {(): (1, 10)}
