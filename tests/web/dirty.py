"""Monitors with dirty data, polled by the real monitoring code and published on a site."""

from tests.builders import HOUR, START, make_rule, readings


def dirty_counters(site, start=START):
    """`dipped` dips once, `rebooted` restarts, `null` has two bad rows, and `stuck` ends by falling."""
    bench = site.bench(name="counters", max_rate=1e11, stale_after=60.0)
    for poll in range(12):
        total = 10**12 + 10**7 * poll
        rows = dict.fromkeys(("clean", "dipped", "rebooted", "null", "stuck"), (5, total))
        if poll == 4:
            rows["dipped"] = (5, total - 10**7 - 3)
        if poll >= 6:
            rows["rebooted"] = (0, 10**7 * (poll - 5))
        if poll >= 9:
            rows["stuck"] = (5, 10**12 - poll)
        rejected = ["null"] if poll in (2, 3) else []
        usable = {link: counts for link, counts in rows.items() if link not in rejected}
        snapshot = bench.poll(start + 30 * poll, readings(usable, rejected))
    return site.publish(snapshot)


def late_events(site, start=START):
    """Each minute `slow` has 30 failures in 1,000 trials that arrive 90 seconds late, for 10 minutes."""
    bench = site.bench(name="late", kind="events", every=60.0, recount=3600.0, backfill=60.0, threshold=0.1)
    for now in range(start, start + 1800, 60):

        def rows(since, until, now=now):
            minutes = [at for at in range(start - 60, now, 60) if since <= at < until]
            late = sum(at < start + 540 and at + 90 <= now for at in minutes)
            prompt = 10**4 * len(minutes)
            return {"prompt": (0, prompt), "slow": (30 * late, prompt + 1000 * late)} if minutes else {}

        snapshot = bench.poll(now, rows)
    return site.publish(snapshot)


def silent_feed(site, start=START):
    """A compliant series, and then an hour without rows. It has no alerts, which would show by themselves."""
    bench = site.bench(name="silent", kind="events", every=60.0, windows=["1d"], backfill=60.0, rules=())
    for now in range(start, start + 600 + HOUR, 60):
        snapshot = bench.poll(now, {"a": (0, 10**6)} if now < start + 600 else {})
    return site.publish(snapshot)


def crowded(site, start=START, rules=()):
    """Two compliant series, and then three more for which there is no room."""
    bench = site.bench(name="crowded", kind="events", max_series=2, backfill=30.0, rules=rules)
    bench.poll(start, dict.fromkeys(("Trunk", "trunk"), (0, 10**6)))
    return site.publish(bench.poll(start + 30, dict.fromkeys(("Trunk", "trunk", *"xyz"), (0, 10**6))))


def all_dirty(site, start=START):
    dirty_counters(site, start + HOUR)
    late_events(site, start + HOUR // 2 + 400)
    silent_feed(site, start - 200)
    crowded(site, start + HOUR + 300, rules=(make_rule("missing"),))
