from rarewatch.shard import Shard
from tests.links import QUERY
from tests.servers.daemon import write_config
from tests.servers.process import wait_until


def test_shards_split_the_monitors(links, daemon, tmp_path):
    links.set("a", 0, 1)
    monitors = {f"m{n}": {"kind": "snapshot", "query": QUERY, "threshold": 0.01} for n in range(8)}
    config = write_config(tmp_path / "c.yaml", links.database.url, monitors, name=None)
    shards = [daemon("run", config, "--shard", f"{i}/2", "--state", tmp_path / f"{i}.db") for i in range(2)]
    shares = [[sample.labels["monitor"] for sample in shard.samples("rarewatch_up")] for shard in shards]
    assert all(shares)
    assert sorted(shares[0] + shares[1]) == sorted(monitors)


def test_a_monitor_that_moves_to_another_shard_is_not_announced_as_resolved(links, daemon, webhook):
    links.set("a", 50, 100)
    config = links.config(alerts=[{"when": "breach"}], top={"notify": [{"webhook": webhook.url}]})
    whole = daemon("run", config)
    wait_until(webhook.alerts)
    whole.stop()
    without_it = daemon("run", config, "--shard", "1/2" if Shard(0, 2).holds("m") else "0/2")
    without_it.stop()
    assert webhook.alerts("resolved") == []
    assert "moved to another shard" in without_it.output()
