"""Entries that overlap, come late, change and go, through the real poller, against a brute-force count."""

import os
import random
from datetime import datetime
from itertools import product

import pytest

from rarewatch.sources.errors import SourceError, SourceTimeout
from rarewatch.sources.sql.database import Database
from rarewatch.state.archive import StoredArchive
from rarewatch.state.errors import StateError
from tests.builders import DAY, HOUR
from tests.maintenance.rigs import work
from tests.maintenance.wall_clock import cron_starts

SEEDS = int(os.environ.get("RAREWATCH_SEEDS", "1"))
ZONE, LINKS, EVERY, RECOUNT = "Europe/Amsterdam", "abc", 900, 2 * HOUR
LONGEST_GAP = 900
CHANGES = ["2026-03-29T01:00Z", "2026-10-25T01:00Z"]
RULES = ["0 2 * * 0", "30 2 * * *", "0 23 * * *", "10 1,13 * * 6,0,1"]
KEYS = {"windows": ["1d", "day", "week", "all"], "timezone": ZONE, "every": "15m", "lag": "0s", "alerts": []}


def timestamp(text):
    return int(datetime.fromisoformat(text).timestamp())


class Plans:
    """Entries that change at random, and the spans that they exclude, found without rarewatch."""

    def __init__(self, chance, start, end):
        self.chance, self.start, self.end = chance, start, end
        self.entries, self.serial = [], 0

    def change(self, now):
        chance, action = self.chance, self.chance.choice(["add", "add", "edit", "edit", "remove"])
        if (action == "add" and len(self.entries) < 4) or not self.entries:
            self.serial += 1
            self.entries.append({"reason": f"Works {self.serial}", **self._times(now), **self._series()})
            return
        old = self.entries.pop(chance.randrange(len(self.entries)))
        if action == "edit":
            times = {"for": f"{chance.randrange(20, 400)}m"}
            if "from" in old:
                start = timestamp(old["from"]) + chance.choice([0, chance.randrange(-HOUR, HOUR)])
                times = work(start, start + chance.randrange(600, 9 * HOUR), old["reason"])
            edits = [times, times, self._series(), {"reason": old["reason"] + ", renamed"}]
            self.entries.append(old | chance.choice(edits))

    def spans(self):
        for entry in self.entries:
            if entry["counts"] == "keep":
                continue
            if "cron" in entry:
                starts = cron_starts(entry["cron"], ZONE, self.start - DAY, self.end + DAY)
                times = [(start, start + 60 * int(entry["for"][:-1])) for start in starts]
            else:
                times = [(timestamp(entry["from"]), timestamp(entry["until"]))]
            for start, end in times:
                yield start, end, entry["reason"], entry["match"].get("link", LINKS)

    def _times(self, now):
        if self.chance.random() < 0.35:
            duration = f"{self.chance.randrange(20, 400)}m"
            return {"cron": self.chance.choice(RULES), "for": duration, "timezone": ZONE}
        start = now + self.chance.choice(
            [-self.chance.randrange(2 * DAY), self.chance.randrange(-HOUR, HOUR)]
        )
        return work(start, start + self.chance.randrange(600, 12 * HOUR), f"Works {self.serial}")

    def _series(self):
        match = self.chance.choice([{}, {}, {"link": "a"}, {"link": "b"}])
        return {"match": match, "counts": self.chance.choice(["exclude"] * 6 + ["keep"])}


class Truth:
    """Counts rows of (first second, last second, link, failures, trials). An event's two are the same."""

    def __init__(self, rows, spans):
        self.rows, self.spans = rows, list(spans)
        self.excluded = {row for row in rows if self._is_excluded(row)}

    def counted(self, link, start, end):
        return self._sum(row for row in self._between(link, start, end) if row not in self.excluded)

    def left_out(self, link, start, end):
        return self._sum(row for row in self._between(link, start, end) if row in self.excluded)

    def excluded_seconds(self, link, start, end):
        seconds, reached = 0, start
        for first, last, _, links in sorted(self.spans):
            if link in links:
                seconds += max(min(last, end) - max(first, reached), 0)
                reached = max(reached, min(last, end))
        return seconds

    def _is_excluded(self, row):
        start, end, link = row[:3]
        return self.excluded_seconds(link, start, end + 1) == end + 1 - start

    def _between(self, link, start, end):
        return (row for row in self.rows if row[2] == link and start <= row[1] < end)

    @staticmethod
    def _sum(rows):
        rows = list(rows)
        return sum(row[3] for row in rows), sum(row[4] for row in rows)


def check_windows(rig, truth, start):
    snapshot, now = rig.snapshot, rig.now
    for link in LINKS:
        for name in ("all", "day", "week"):
            first = max((snapshot.window(name).period or [start])[0], start)
            assert rig.counts(name)[link] == truth.counted(link, first, now), (name, link)
        # A rolling window is short by up to a bucket, and by two for a late row.
        shortest = 0.96 * DAY - LONGEST_GAP * snapshot.monitor.has_history
        least, most = (truth.counted(link, now - seconds, now) for seconds in (shortest, DAY))
        # While excluded time is leaving it, it may be off by a little.
        is_leaving = truth.excluded_seconds(link, now - DAY - HOUR, now - DAY + HOUR) > 0
        for at, slack in enumerate(is_leaving * amount for amount in rig.displaced):
            assert least[at] - slack <= rig.counts("1d")[link][at] <= most[at] + slack, link


def check_listing(rig, truth, start):
    expected = {}
    for first, last, reason, links in truth.spans:
        counts = [truth.left_out(link, first, min(last, rig.now)) for link in links]
        if any(trials for _, trials in counts):
            expected[first, last, reason] = tuple(map(sum, zip(*counts, strict=True)))
    listed = rig.snapshot.maintenance.occurrences if rig.snapshot.maintenance else ()
    assert {each.span[:3]: (each.failures, each.trials) for each in listed if each.trials} == expected
    assert all(each.outcome in ("excluded", "kept", "planned") or each.span.start <= start for each in listed)


def check_report(rig, truth, start):
    report = rig.report()
    assert {each["window"] for each in report} == {"day", "week"}
    for each in report:
        link, first, last = (
            each["labels"]["link"],
            max(timestamp(each["start"]), start),
            timestamp(each["end"]),
        )
        assert (each["failures"], each["trials"]) == truth.counted(link, first, last), each
        assert each["watched_seconds"] == last - first - truth.excluded_seconds(link, first, last), each
        assert (each["excluded_failures"], each["excluded_trials"]) == truth.left_out(link, first, last)
        assert {
            (one["reason"], timestamp(one["start"])): (one["failures"], one["trials"])
            for one in each["maintenance"]
        } == {
            (reason, begins): truth.left_out(link, max(begins, first), min(ends, last))
            for begins, ends, reason, links in truth.spans
            if link in links and begins < last and ends > first
        }, each


def refuse_at_random(monkeypatch, chance, rig):
    """While `rig.faulty` is set, the source and the state refuse a read now and then."""
    for owner, name, errors in (
        (Database, "read", [SourceError, SourceTimeout]),
        (StoredArchive, "get", [StateError]),
    ):
        original = getattr(owner, name)

        def flaky(*arguments, real=original, errors=errors):
            if rig.faulty and chance.random() < 0.1:
                raise chance.choice(errors)("refused")
            return real(*arguments)

        monkeypatch.setattr(owner, name, flaky)


def play(rig, chance, start, end, write_rows, monkeypatch):
    """`write_rows` adds what is written up to now, and returns all the rows and whether none is late."""
    plans, checks = Plans(chance, start, end), 0
    rig.faulty = False
    refuse_at_random(monkeypatch, chance, rig)
    while rig.now < end:
        for _ in range(chance.choice([0, 1, 1, 2])):
            plans.change(rig.now)
            rig.declare(*plans.entries)
        rig.now += chance.choice([EVERY, EVERY, chance.randrange(EVERY, 8 * HOUR)])
        rows, is_settled = write_rows()
        if rig.manager and chance.random() < 0.25:
            # A poll that breaks off half way, and then a start from what it had committed.
            rig.faulty = True
            rig.poll(0)
            rig.faulty = False
            rig.restart()
        rig.poll(0)
        if is_settled:
            truth, checks = Truth(rows, plans.spans()), checks + 1
            check_windows(rig, truth, start)
            check_listing(rig, truth, start)
    assert checks > 5
    rig.now += 2 * RECOUNT
    rows, _ = write_rows()
    rig.poll(0)
    check_report(rig, Truth(rows, plans.spans()), start)

    rig.declare()
    rig.poll(0)
    for check in (check_windows, check_listing, check_report):
        check(rig, Truth(rows, ()), start)


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("change", CHANGES)
def test_events(events, monkeypatch, change, seed):
    chance, start = random.Random(f"{change} {seed}"), timestamp(change) - DAY
    end = start + 3 * DAY
    rig = events(now=start + 6 * HOUR, **KEYS, backfill="6h", recount="2h", silent_after="never")
    rig.traffic(start - HOUR, start, link="before")
    rig.displaced = (3 * 2, 3 * 98)  # The rows of one poll, which is one block of a recount.
    waiting, written = [], []
    for at in range(start, end + DAY, 300):
        for link in LINKS:
            row = (
                moment := at + chance.randrange(300),
                moment,
                link,
                chance.randrange(3),
                chance.randrange(3, 99),
            )
            is_late = at // (6 * HOUR) % 2 and at < end - 6 * HOUR and chance.random() < 0.2
            waiting.append((moment + is_late * chance.randrange(RECOUNT), row))
    late_times = [row[1] for written_at, row in waiting if written_at > row[1]]

    def write_rows():
        new = [row for written_at, row in waiting if written_at <= rig.now]
        waiting[:] = [pair for pair in waiting if pair[0] > rig.now]
        rig.insert(*(row[1:] for row in new))
        written.extend(new)
        return written, not any(rig.now - RECOUNT - 2 * EVERY < at < rig.now for at in late_times)

    write_rows()
    rig.poll(0)
    play(rig, chance, start, end, write_rows, monkeypatch)


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize(("change", "ports"), [(CHANGES[0], 1), (CHANGES[1], 2)])
def test_readings(readings, monkeypatch, change, ports, seed):
    """`a` is read on the very edges of periods and entries. With two ports, each link is their sum."""
    chance, start = random.Random(f"{change} {seed}"), timestamp(change) - DAY
    end, summed = start + 2 * DAY, {"sum_over": ["port"]} if ports > 1 else {}
    rig = readings(now=start + 6 * HOUR, **KEYS, **summed, backfill="6h")
    rig.displaced = (ports * 2, ports * 1100)  # One increase of each counter.
    rows, table = [], []
    for link, port in product(LINKS, range(ports)):
        before, failures, trials = start, 0, 10**6
        table.append((start, link, *[port] * (ports > 1), failures, trials))
        while before < end + DAY:
            at, more = (
                before + (600 if link == "a" else chance.randrange(400, LONGEST_GAP)),
                chance.randrange(3),
            )
            rows.append((before, at - 1, link, more, chance.randrange(900, 1100)))
            before, failures, trials = at, failures + more, trials + rows[-1][4]
            table.append((at, link, *[port] * (ports > 1), failures, trials))
    rig.insert(*table)
    rig.poll(0)
    play(rig, chance, start, end, lambda: ([row for row in rows if row[1] + 1 < rig.now], True), monkeypatch)
