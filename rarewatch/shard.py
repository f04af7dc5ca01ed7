"""Which monitors one of several daemons takes."""

import hashlib
import re
from dataclasses import dataclass, replace

from rarewatch.errors import RarewatchError
from rarewatch.settings import Settings, monitor_labels

_MAX_SHARDS = 1024


@dataclass(frozen=True)
class Shard:
    """One daemon's share of the monitors: number `index` of `count`. The default is all of them."""

    index: int = 0
    count: int = 1

    @classmethod
    def parse(cls, text: str) -> "Shard":
        match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text.strip())
        if not match or not int(match[1]) < int(match[2]) <= _MAX_SHARDS:
            raise RarewatchError(
                f"--shard {text!r} is not I/N with I from 0 to N-1 and N up to {_MAX_SHARDS}; "
                "three shards are 0/3, 1/3 and 2/3"
            )
        return cls(int(match[1]), int(match[2]))

    def holds(self, monitor: str) -> bool:
        """Return whether the monitor belongs to this shard, by rendezvous hashing.

        Adding a monitor moves no other, and adding a shard moves monitors only to that shard. A shard
        finds its stored history by this, so the answer must be the same in every release.

        `monitor` is a name or an id. Only the name counts, so all the sources of a monitor are on one shard.
        """
        name = monitor_labels(monitor)["monitor"]
        return self.index == max(
            range(self.count), key=lambda index: hashlib.sha256(f"{index}/{name}".encode()).digest()
        )

    def select(self, settings: Settings) -> Settings:
        monitors = {name: monitor for name, monitor in settings.monitors.items() if self.holds(name)}
        return replace(settings, monitors=monitors)
