"""Lays out a slice's samples beside the scrapes of their targets, and finds where a counter was absent."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from rarewatch.monitoring.ingest.scraped.memory import Memory, digests
from rarewatch.monitoring.samples import SampledCounter, Samples
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask, as_counts, greatest_by, least_by

_UP = -1
"""The witness of a target that has an `up` series."""
_SETTLED = 300.0
"""A series with timestamps of its own is newborn only if its target has been scraped for this long."""
_USUAL_INTERVAL = 60.0


class Break(IntEnum):
    """What lies between a counter's sample and the one before it."""

    NONE = 0
    ABSENCE = 1
    RESTART = 2
    BIRTH = 3


def moments(rows: Indexes, times: Floats) -> Indexes:
    """One number for a row and a time, which sorts by both. NaN comes first."""
    return np.asarray((rows << 42) + np.rint(np.nan_to_num(times) * 1000).astype(np.int64))


class Timeline:
    """Every remembered counter's samples, in the order of the table's rows and then of time.

    Each counter begins with its last sample from before the slice. For a new counter that has the time NaN,
    or, if it is newborn, the total 0 at the scrape that lacked it.
    """

    def __init__(self, memory: Memory, samples: Samples, rows: Indexes, is_new: Mask) -> None:
        """`rows` has the row of each of the samples' counters. `is_new` has a place for every row."""
        self._counters, self._targets = counters, targets = memory.counters, memory.targets
        self.target_of = targets.find_or_add(counters["target"])
        self._lay_out(samples.counters, rows)
        self._find_scrapes(samples, is_new)

        at, target = moments(self.target_of[self.counter], self.time), self.target_of[self.counter]
        place = np.searchsorted(self._scrapes, at)
        is_scrape = self._scrapes[place] == at
        self._is_witnessed = is_scrape.copy()
        self._is_witnessed[self.first] = (counters["witness"] == self._witness[self.target_of]) & (
            counters["witness"] != 0
        )
        self.next_scrape = self._scrape_time(place + is_scrape, target)
        """The time of the first scrape after each sample, if the counter is sampled at scrapes. Else NaN."""
        self.next_scrape[~self._is_witnessed] = np.nan
        self.scrape_before = np.fmax(self._scrape_time(place - 1, target), targets["last_scrape"][target])
        self.scrape_before[self.scrape_before >= self.time] = np.nan

        self.breaks = np.zeros(len(at), dtype=np.int8)
        self.breaks[1:][is_scrape[1:] & (self.next_scrape[:-1] < self.time[1:])] = Break.ABSENCE
        self.breaks[self.first] = Break.NONE
        self.last_break = np.where(~np.isnan(self.next_scrape[self.last]), Break.ABSENCE, Break.NONE)
        """For each counter, what has happened since its last sample."""
        self._go_on_from_last_slice(is_scrape)
        self._find_births(is_new, is_scrape)

    def remember(self, withheld: Indexes, end: float) -> None:
        """Write down what the next slice needs. `withheld` counters were there, with unusable samples."""
        counters, targets, last = self._counters, self._targets, self.last
        has_samples = last > self.first
        witness = np.where(self._is_witnessed[last], self._witness[self.target_of], 0)
        counters["witness"] = np.where(has_samples, witness, counters["witness"])
        counters["time"], counters["total"] = self.time[last], as_counts(self.total[last])
        counters["seen_at"] = np.fmax(counters["seen_at"], self.time[last])
        kept = counters["break"][withheld]
        counters["break"] = self.last_break.astype(np.int64)
        counters.assign("break", withheld, kept)
        counters.assign("witness", withheld, 0)
        counters.assign("seen_at", withheld, end)
        targets["first_scrape"], targets["interval"] = self._first_scrape, self._interval
        targets["last_scrape"] = self.last_scrape
        targets["seen_at"] = np.fmax(self.last_scrape, np.nan_to_num(targets["seen_at"], nan=end))

    @property
    def is_cut(self) -> Mask:
        """The samples that follow an absence or a restart."""
        return np.asarray((self.breaks == Break.ABSENCE) | (self.breaks == Break.RESTART))

    def scrapes_since_first(self, rows: Indexes, most: int) -> tuple[Indexes, Floats]:
        """The rows and times of the scrapes after each counter's first sample.

        If there are more than `most`, only every so many are given, which includes each counter's last.
        """
        target, first = self.target_of[rows], self.first[rows]
        since = np.fmin(self.time[first], self.time[np.minimum(first + 1, self.last[rows])])
        start = np.searchsorted(self._scrapes, moments(target, since), side="right")
        end = np.searchsorted(self._scrape_target, target, side="right")
        stride = int((end - start).sum()) // most + 1
        counts = -((start - end) // stride)
        back = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return np.repeat(rows, counts), self._scrape_at[np.repeat(end - 1, counts) - stride * back]

    def interval(self, target: int) -> float:
        """The usual seconds between the target's scrapes."""
        return float(self._interval[target]) or _USUAL_INTERVAL

    def was_scraped_before(self, row: int, at: float) -> bool:
        """Whether the counter's target had a scrape before the one at this time."""
        target = self.target_of[row]
        return bool(at - self._first_scrape[target] > self.interval(target) / 2)

    def _lay_out(self, sampled: Sequence[SampledCounter], rows: Indexes) -> None:
        counters = self._counters
        counter = np.concatenate(
            [np.arange(counters.size), np.repeat(rows, [len(each.times) for each in sampled])]
        )
        time = np.concatenate([counters["time"], *(each.times for each in sampled)])
        total = np.concatenate([counters["total"], *(each.totals for each in sampled)])
        # A slice can be read twice, after the clock was set back.
        is_new = ~(time <= counters["time"][counter])
        is_new[: counters.size] = True
        places = np.flatnonzero(is_new)
        order = places[np.argsort(counter[places], kind="stable")]
        self.counter, self.time, self.total = counter[order], time[order], total[order]
        self.first = np.searchsorted(self.counter, np.arange(counters.size))
        self.last = np.searchsorted(self.counter, np.arange(counters.size), side="right") - 1

    def _find_scrapes(self, samples: Samples, is_new: Mask) -> None:
        """`up` witnesses a target's scrapes. Without it, the counter with the most samples does."""
        targets, size = self._targets, self._targets.size
        self._witness, self._knows_witness = np.zeros(size, dtype=np.int64), np.ones(size, dtype=bool)
        order = np.lexsort((self.total[self.last].astype(float), ~is_new, self.last - self.first))
        chosen = dict(zip(self.target_of[order].tolist(), order.tolist(), strict=True))
        times = {}
        for target, row in chosen.items():
            times[target] = self.time[self.first[row] + 1 : self.last[row] + 1]
            self._witness[target], self._knows_witness[target] = (
                self._counters["digest"][row],
                not is_new[row],
            )
        with_up = targets.find_or_add(digests(samples.scrapes))
        targets.assign("up_at", with_up, samples.span[1])
        # A short slice can fall between two scrapes, and still hold samples with timestamps of their own.
        between = np.flatnonzero(targets["up_at"] > samples.span[0] - _SETTLED)
        times |= dict.fromkeys(between.tolist(), np.zeros(0))
        times |= dict(zip(with_up.tolist(), samples.scrapes.values(), strict=True))
        self._witness[between], self._knows_witness[between] = _UP, True

        target = np.repeat(np.array(list(times), dtype=np.int64), [len(each) for each in times.values()])
        time = np.concatenate([np.zeros(0), *times.values()])
        order = np.argsort(moments(target, time))
        target, time = target[order], time[order]
        # The entry at the end belongs to no target, so every search finds something.
        self._scrape_target, self._scrape_at = np.append(target, size), np.append(time, 0.0)
        self._scrapes = moments(self._scrape_target, self._scrape_at)
        self._first_scrape = np.fmin(targets["first_scrape"], least_by(target, time, size))
        self.last_scrape = np.fmax(targets["last_scrape"], greatest_by(target, time, size))
        gaps = time - np.where(
            np.diff(target, prepend=-1) != 0, targets["last_scrape"][target], np.roll(time, 1)
        )
        shortest = least_by(target[gaps > 0], gaps[gaps > 0], size)
        # One outage must not pass for the interval, so that can at most double in a slice.
        known = np.where(targets["interval"] > 0, targets["interval"], _USUAL_INTERVAL)
        self._interval = np.where(np.isnan(shortest), targets["interval"], np.minimum(shortest, 2 * known))

    def _scrape_time(self, places: Indexes, target: Indexes) -> Floats:
        return np.where(self._scrape_target[places] == target, self._scrape_at[places], np.nan)

    def _go_on_from_last_slice(self, is_scrape: Mask) -> None:
        earlier, has_samples = self._counters["break"], self.last > self.first
        self.last_break = np.where(has_samples, self.last_break, np.maximum(self.last_break, earlier))
        places, earlier = self.first[has_samples] + 1, earlier[has_samples]
        holds = (earlier == Break.RESTART) | is_scrape[places]
        self.breaks[places] = np.maximum(self.breaks[places], earlier * holds)

    def _find_births(self, is_new: Mask, is_scrape: Mask) -> None:
        """A new counter starts from zero if its target was scraped without it. Otherwise it is a baseline."""
        places = self.first[is_new & (self.last > self.first)] + 1
        target, before = self.target_of[self.counter[places]], self.scrape_before[places]
        seen_without = self._knows_witness[target] | ~(before <= self._targets["last_scrape"][target])
        is_settled = self.time[places] - self._first_scrape[target] >= _SETTLED
        born = places[~np.isnan(before) & ((is_scrape[places] & seen_without) | is_settled)]
        self.time[born - 1], self.breaks[born] = self.scrape_before[born], Break.BIRTH
