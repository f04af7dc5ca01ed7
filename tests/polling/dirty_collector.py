"""A simulated device, and a collector that reports its counters badly. It knows what really happened."""

import numpy as np

from tests.builders import DAY

EVERY = 30
GLITCHES = ("dip", "zero", "zero failures", "member away", "replica", "unknown", "time ahead", "absent")


class DirtyCollector:
    """Reports the sum of two members' counters. Each array holds failures and trials."""

    def __init__(self, chance, now, wrap=None):
        self._chance, self._wrap = chance, wrap
        self._pace = self._peak = chance.choice([50, 10**4, 10**6])
        self._members = [np.array([chance.randrange(100, 10**4), 1000 * self._pace]) for _ in range(2)]
        if wrap:
            self._members[0][1] = 2**wrap - 1000 * self._pace - chance.randrange(100 * self._pace)
        self._boot, self._history = now - 30 * DAY, []
        self._glitch, self._glitch_left, self._jump_left, self._calm_for = None, 0, 0, 0
        self.truth = np.zeros(2, dtype=np.int64)
        self.may_lose = np.zeros(2, dtype=np.int64)
        """What happened in the polls beside a restart or a lasting drop."""
        self.seen = set()

    def advance(self, now, disturb=True):
        """Let one poll's time pass, and return the row that the collector then holds, if any."""
        chance, before = self._chance, self.truth.copy()
        self._glitch_left, self._jump_left = max(self._glitch_left - 1, 0), max(self._jump_left - 1, 0)
        self._calm_for = 0 if self._glitch_left else self._calm_for + 1
        if disturb and chance.random() < 0.02:
            self._jump_left = chance.randint(1, 3)
            self.seen.add("jump")
        for member in self._members:
            trials = int(self._pace * chance.uniform(0.3, 0.5)) * (20 if self._jump_left else 1)
            added = np.array([trials // 3 if self._jump_left else chance.choice([0, 0, 0, 1, 3]), trials])
            member += added
            self.truth += added
        self._peak = max(self._peak, (self.truth - before)[1])
        if disturb and self._calm_for > 2 and chance.random() < 0.15:
            self._disturb(now, self.truth - before)
        self._history.append((*sum(self._members).tolist(), now))
        return self._row(now, disturb)

    def _disturb(self, now, last_increase):
        """A fall to a total that a restart could have built up is a restart, so only old counters get one."""
        chance, is_old = self._chance, self._members[0][1] > 40 * self._peak
        kind = chance.choice([*GLITCHES, "restart", "member leaves"])
        if kind == "restart" and is_old:
            self.may_lose += last_increase
            self._members, self._boot = [np.zeros(2, dtype=np.int64) for _ in self._members], now
            self._members[0] += last_increase // 2
            self._history, self._calm_for = [], 0
        elif kind == "member leaves" and is_old and len(self._members) == 2 and not self._wrap:
            self.may_lose += last_increase
            self._members, self._history, self._calm_for = self._members[:1], [], -3
        elif kind in ("member away", "replica") and (not is_old or self._wrap or len(self._history) < 12):
            return
        elif kind in GLITCHES and len(self._history) > 1:
            self._glitch, self._lag = kind, chance.randint(2, 10)
            self._glitch_left = (
                1 if kind in ("dip", "time ahead", "zero failures") else chance.choice([1, 1, 2, 6])
            )
        else:
            return
        self.seen.add(kind)

    def _row(self, now, disturb):
        failures, trials, time = self._history[-1]
        match self._glitch if self._glitch_left else None:
            case "dip":
                failures, trials = self._history[-2][0], self._history[-2][1] - 3
            case "zero":
                failures = trials = 0
            case "zero failures":
                failures = 0
            case "member away":
                failures, trials = self._members[0].tolist()
            case "replica":
                failures, trials, time = self._history[-1 - self._lag]
            case "unknown":
                failures = 2**32 - 1
            case "time ahead":
                time += self._chance.choice([DAY // 3, 365 * DAY])
            case "absent":
                return None
        trials %= 2 ** (self._wrap or 64)
        return {
            "failures": failures,
            "trials": trials,
            "successes": trials - failures,
            "time": time,
            "epoch": self._boot + (disturb and self._chance.random() < 0.1),
        }
