import pytest

from rarewatch.errors import RarewatchError
from rarewatch.shard import Shard

NAMES = [f"monitor_{number}" for number in range(600)]


def owners(count):
    return [[index for index in range(count) if Shard(index, count).holds(name)] for name in NAMES]


def test_every_monitor_has_one_shard_and_the_shares_are_even():
    found = owners(3)
    assert all(len(shards) == 1 for shards in found)
    assert all(160 < found.count([index]) < 240 for index in range(3))


def test_a_new_shard_only_takes_monitors():
    assert all(after in (before, [3]) for before, after in zip(owners(3), owners(4), strict=True))


@pytest.mark.parametrize("text", ["3/3", "1", "-1/2", "0/0", "a/b", "1/99999"])
def test_a_bad_shard_is_explained(text):
    with pytest.raises(RarewatchError, match="0/3, 1/3 and 2/3"):
        Shard.parse(text)
