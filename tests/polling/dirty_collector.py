"""A simulated device, and a collector that reports its counters badly. It knows what really happened."""

import numpy as np

from tests.builders import DAY

EVERY = 30
GLITCHES = ("dip", "zero", "zero failures", "member away", "replica", "unknown", "time ahead", "absent")


class DirtyCollector:
    """Reports the sum of two members' counters. Each array holds failures and trials."""

    def __init__(self, chance, now, wrap=None, has_time=False):
        self._has_time, self._range = has_time, 2 ** (wrap or 62)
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
        self._unseen = np.zeros(2, dtype=np.int64)
        """What has happened since the last true reading."""
        self.seen = set()

    def advance(self, now, disturb=True):
        """Let one poll's time pass, and return the row that the collector then holds, if any."""
        chance, before = self._chance, self.truth.copy()
        self._glitch_left, self._jump_left = max(self._glitch_left - 1, 0), max(self._jump_left - 1, 0)
        self._calm_for += 1
        if disturb and chance.random() < 0.02:
            self._jump_left = chance.randint(1, 3)
            self.seen.add("jump")
        for member in self._members:
            trials = int(self._pace * chance.uniform(0.3, 0.5)) * (20 if self._jump_left else 1)
            added = np.array([trials // 3 if self._jump_left else chance.choice([0, 0, 0, 1, 3]), trials])
            member += added
            self.truth += added
        self._peak = max(self._peak, (self.truth - before)[1])
        self._unseen += self.truth - before
        if disturb and self._calm_for > 2 and not self._glitch_left and chance.random() < 0.15:
            self._disturb(now, self.truth - before)
        if not self._glitch_left:
            self._unseen[:] = 0
        self._history.append((*sum(self._members).tolist(), now))
        return self._row(now, disturb)

    def _disturb(self, now, last_increase):
        chance = self._chance
        kind = chance.choice([*GLITCHES, "restart", "member leaves"])
        if not self._can_be_told_apart(kind, last_increase):
            return
        self.seen.add(kind)
        if kind == "restart":
            self.may_lose += self._unseen
            self._members, self._boot = [np.zeros(2, dtype=np.int64) for _ in self._members], now
            self._members[0] += last_increase // 2
            self._history, self._calm_for = [], 0
        elif kind == "member leaves":
            self.may_lose += self._unseen
            self._members, self._history, self._calm_for = self._members[:1], [], -3
        else:
            self._glitch, self._lag = kind, chance.randint(2, 10)
            is_brief = kind in ("dip", "time ahead", "zero failures")
            self._glitch_left = 1 if is_brief else chance.choice([1, 1, 2, 6])
            if kind == "member away" and self._glitch_left > 2:
                self.may_lose += self._unseen
            if kind == "replica" and not self._has_time:
                # Without `time`, a replica that lags for `stale_after` cannot be told from a lasting drop.
                self._glitch_left, self._calm_for = min(self._glitch_left, 2), -1

    def _can_be_told_apart(self, kind, last_increase):
        """Leave out the readings that are just like those of another story. docs/counting.md lists them."""
        failures, trials = sum(self._members)
        # A total that a restart could have built up is taken for a restart, so only old counters fall far.
        is_old = min(self._members[0][1], trials % self._range) > 40 * self._peak
        follows_a_true_reading = (self._unseen == last_increase).all()
        match kind:
            case "restart":
                return is_old and not (self._wrap and self._jump_left)
            case "member away" | "member leaves":
                return is_old and len(self._members) == 2 and follows_a_true_reading and not self._wrap
            case "replica":
                return is_old and len(self._history) > 11 and follows_a_true_reading and not self._wrap
            case "zero failures":
                # Few failures would look cleared on each read, and a wrap with none looks like a restart.
                return failures >= 20 and trials % self._range > last_increase[1] and follows_a_true_reading
        return len(self._history) > 1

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
        trials %= self._range
        return {
            "failures": failures,
            "trials": trials,
            "successes": trials - failures,
            "time": time,
            "epoch": self._boot + (disturb and self._chance.random() < 0.1),
        }
