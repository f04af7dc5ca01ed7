from tests.daemon.conftest import QUERY
from tests.servers.daemon import write_config


def test_shards_split_the_monitors(links, daemon, tmp_path):
    links.set("a", 0, 1)
    monitors = {f"m{n}": {"kind": "snapshot", "query": QUERY, "threshold": 0.01} for n in range(8)}
    config = write_config(tmp_path / "c.yaml", links.database.url, monitors, name=None)
    shards = [daemon("run", config, "--shard", f"{i}/2", "--state", tmp_path / f"{i}.db") for i in range(2)]
    shares = [[sample.labels["monitor"] for sample in shard.samples("rarewatch_up")] for shard in shards]
    assert all(shares)
    assert sorted(shares[0] + shares[1]) == sorted(monitors)
