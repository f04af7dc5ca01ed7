"""A collector of running totals whose readings go wrong for a moment, in the ways that real ones do."""

from collections import Counter, deque
from typing import NamedTuple

YEAR = 365 * 86400
BOOTED_AT = 1_700_000_000


class Row(NamedTuple):
    """One reading of a link, as it is written to the table."""

    failures: int
    trials: int
    epoch: int | None
    time: float


class Link:
    """Two old counters whose sum is the link's reading. Neither ever restarts."""

    def __init__(self, epoch):
        self.members = [[3 * 10**7, 2 * 10**12], [10**7, 10**12]]
        self.counted = (0, 0)
        """The failures and trials that have really happened since the run began."""
        self.epoch = epoch
        self.earlier = deque(maxlen=30)
        """The last clean readings, the oldest first."""
        self.fault, self.fault_ends = None, 0.0

    def count(self, member, failures, trials):
        self.members[member][0] += failures
        self.members[member][1] += trials
        self.counted = self.counted[0] + failures, self.counted[1] + trials

    def clean_reading(self, now):
        self.earlier.append(Row(*map(sum, zip(*self.members, strict=True)), self.epoch, now))
        return self.earlier[-1]


FAULTS = {
    # The failures of a dip do not rise. Two dips around an outage look like a lasting drop, and the rules
    # give up the failures that came with the first reading of such a drop.
    "dip": lambda row, link: Row(link.earlier[0].failures, link.earlier[0].trials - 3, row.epoch, row.time),
    "zero": lambda row, link: row._replace(failures=0, trials=0),
    "lost member": lambda row, link: Row(*link.members[0], row.epoch, row.time),
    "epoch jitter": lambda row, link: row._replace(epoch=row.epoch and row.epoch + 1),
    "saturated": lambda row, link: row._replace(failures=2**32 - 1),
    "older reading": lambda row, link: link.earlier[0],
    "future time": lambda row, link: row._replace(time=row.time + YEAR),
}


class Collector:
    """Reads the links. While `dirty` is set, up to a fifth of the readings have one of the `FAULTS`."""

    def __init__(self, names, chance):
        # Half of the links have no epoch, which leaves rarewatch only the pace to judge a fall by.
        self.links = {name: Link(BOOTED_AT if number % 2 else None) for number, name in enumerate(names)}
        self.dirty = False
        self.faults = Counter()
        self._chance = chance

    def count(self, name, failures, trials):
        self.links[name].count(self._chance.randrange(2), failures, trials)

    def read(self, name, now):
        """Call it about ten times a second for each link."""
        link, chance = self.links[name], self._chance
        row = link.clean_reading(now)
        if now >= link.fault_ends or not self.dirty:
            link.fault = None
        if self.dirty and not link.fault and chance.random() < 0.025:
            link.fault, link.fault_ends = chance.choice(list(FAULTS)), now + chance.uniform(0.3, 1.7)
            self.faults[link.fault] += 1
        return FAULTS[link.fault](row, link) if link.fault else row
