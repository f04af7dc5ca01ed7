"""Three hours of a real router's counters, loaded whole into PostgreSQL, against the known answers."""

import csv
from contextlib import closing
from datetime import datetime

import pytest

from rarewatch.stats.verdict import Verdict
from tests.polling.rig import Rig

QUERY = """
    SELECT time, 'edge' AS router, port, crc_errors AS failures, 8 * bytes_received AS trials,
           last_discontinuity AS epoch
    FROM router_ports
"""
SLICES = QUERY + "WHERE time >= :start AND time < :end"


def test_the_first_poll_gives_the_known_answers_and_their_sum(shared, postgres, tmp_path):
    with (shared / "data/router_ports.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    postgres.execute(
        "CREATE TABLE router_ports (time timestamptz, port text, bytes_received bigint,"
        " packets_received bigint, crc_errors bigint, last_discontinuity bigint)"
    )
    postgres.execute(
        "INSERT INTO router_ports SELECT split_part(line, ',', 1)::timestamptz, split_part(line, ',', 2),"
        + ", ".join(f"split_part(line, ',', {place})::bigint" for place in range(3, 7))
        + " FROM unnest(CAST(:lines AS text[])) AS line",
        [{"lines": [",".join(row) for row in rows]}],
    )
    postgres.execute("CREATE INDEX ON router_ports (time)")
    bits = {}
    for _, port, received, *_ in sorted(rows):
        bits.setdefault(port, []).append(8 * int(received))
    wanted = {port: (0, own[-1] - own[0]) for port, own in bits.items()}
    end = datetime.fromisoformat(max(rows)[0]).timestamp()

    def first_poll(name, **keys):
        (tmp_path / name).mkdir()
        keys = {"kind": "counter", "windows": ["30d"], "threshold": 1e-12, "labels": ["port"]} | keys
        with closing(Rig(postgres, tmp_path / name, now=end + 1, **keys)) as rig:
            snapshot = rig.poll()
            assert (snapshot.health.up, snapshot.stale.any(), rig.skipped) == (True, False, {})
            return snapshot, rig.counts("30d")

    for name, query in (("slices", SLICES), ("whole", QUERY)):
        snapshot, counts = first_poll(name, query=query)
        assert counts == wanted
        assert counts["HundredGigE0/0/0/0"] == (0, 583_093_233_517_288)
        window, numbers = snapshot.window("30d"), [int(key[0].rpartition("/")[2]) for key in snapshot.keys]
        assert window.upper[numbers.index(0)] == pytest.approx(8.4351963907e-15, rel=1e-10, abs=0)
        verdicts = dict(zip(numbers, window.verdict.tolist(), strict=True))
        assert {port for port, own in verdicts.items() if own == Verdict.COMPLIANT} == {0, 1, 30, 31}
        assert list(verdicts.values()).count(Verdict.UNDECIDED) == 32

    _, counts = first_poll("sum", query=SLICES, labels=["router"], sum_over=["port"])
    assert counts == {"edge": (0, sum(trials for _, trials in wanted.values()))}
