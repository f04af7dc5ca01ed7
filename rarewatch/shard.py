"""Which monitors one of several daemons takes."""

import hashlib
import re
from dataclasses import dataclass, replace

from rarewatch.errors import RarewatchError
from rarewatch.settings import Settings

_MOST = 1024


@dataclass(frozen=True)
class Shard:
    index: int = 0
    count: int = 1

    @classmethod
    def parse(cls, text: str) -> "Shard":
        match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text.strip())
        if not match or not int(match[1]) < int(match[2]) <= _MOST:
            raise RarewatchError(
                f"--shard {text!r} is not I/N with I from 0 to N-1 and N up to {_MOST}; "
                "three shards are 0/3, 1/3 and 2/3"
            )
        return cls(int(match[1]), int(match[2]))

    def holds(self, monitor: str) -> bool:
        """Rendezvous hashing: other monitors never move this one, and a new shard only takes from the old.

        Stored history is found by it, so it must give the same answer in every release.
        """
        return self.index == max(
            range(self.count), key=lambda index: hashlib.sha256(f"{index}/{monitor}".encode()).digest()
        )

    def select(self, settings: Settings) -> Settings:
        monitors = {name: monitor for name, monitor in settings.monitors.items() if self.holds(name)}
        return replace(settings, monitors=monitors)
