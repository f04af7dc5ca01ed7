import math

import pytest

from rarewatch.config.load import load_settings
from rarewatch.settings import Maintenance
from tests.config.samples import ROOT, config

TIMES = "from: 2026-03-01T22:00:00+01:00, until: 2026-03-02T02:00:00+01:00"
FROM, UNTIL = 1_772_398_800, 1_772_413_200
MANY = """
sources:
  east: {url: "sqlite:///e.db"}
  west: {url: "sqlite:///w.db"}
monitors:
  ports: {source: [east, west], kind: counter, query: SELECT 1, labels: [port], threshold: 1%}
  calls: {source: east, kind: counter, query: SELECT 1, labels: [trunk], threshold: 1%}
maintenance:
  - {reason: Works, cron: 0 2 * * sun, for: 2h, KEYS}
"""


def entry(keys):
    """The entry is on line 11."""
    return config(f"maintenance:\n  - {{reason: Works, {keys}}}")


@pytest.mark.parametrize(
    "keys",
    [
        TIMES,
        "from: 2026-03-01T21:00:00Z, for: 4h",
        "from: 2026-03-01 21:00 UTC, until: 2026-03-01 20:00 -0500",
        "from: 2026-03-01 22:00, until: 2026-03-02 02:00, timezone: Europe/Amsterdam",
        f"{TIMES}, monitors: m, counts: exclude",
    ],
)
def test_ways_to_write_the_same_time(load, keys):
    (found,) = load(entry(keys)).monitors["m"].maintenance
    assert (found.start, found.end, found.excludes) == (FROM, UNTIL, True)


def test_a_recurring_entry(load):
    keys = "cron: 0  2 * * SAT-SUN, for: 2h, timezone: Europe/Amsterdam, counts: keep, match: {link: 7}"
    assert load(entry(keys)).monitors["m"].maintenance == (
        Maintenance(
            "Works", -math.inf, math.inf, "0 2 * * sat-7", 7200, "Europe/Amsterdam", (("link", "7"),), False
        ),
    )


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("counts: exclude", {"ports@east": (), "ports@west": (), "calls": ()}),
        ("monitors: [ports]", {"ports@east": (), "ports@west": ()}),
        ("match: {source: east}", {"ports@east": ()}),
        ("match: {source: west, port: p1}", {"ports@west": (("port", "p1"),)}),
        ("match: {trunk: t1}", {"calls": (("trunk", "t1"),)}),
    ],
)
def test_an_entry_goes_to_the_monitors_that_it_can_match(load, keys, expected):
    monitors = load(MANY.replace("KEYS", keys)).monitors
    assert {name: entry.match for name, each in monitors.items() for entry in each.maintenance} == expected


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("from: 2026-03-01T22:00:00, for: 1h", "from: has no time zone; add its offset, as in 2026-03-01T22"),
        ("from: 2026-03-01, for: 1h", "from: has no time zone"),
        ("from: 01/03/2026, for: 1h", "from: not a time; write it as 2026-03-01T22:00:00+01:00"),
        ("from: 2026-02-30T00:00Z, for: 1h", "from: no such day or time"),
        ("from: 0026-02-01T00:00Z, for: 1h", "from: the year is out of range"),
        ("from: 2026-03-29 02:30, for: 1h, timezone: Europe/Amsterdam", "from: this time is skipped in"),
        ("from: 2026-10-25 02:30, for: 1h, timezone: Europe/Amsterdam", "from: this time happens twice in"),
        ("from: 2026-10-25 02:30, for: 1h, timezone: Amsterdam", "timezone: not a time zone"),
        ("from: 2026-03-02T00:00Z, until: 2026-03-02T01:00+01:00", "until: is not after `from`"),
        ("from: 2026-03-02T00:00Z", "until: missing; add the time at which the work ends"),
        ("until: 2026-03-02T00:00Z", "from: missing; add `from` and `until`, or `cron` and `for`"),
        (f"{TIMES}, for: 4h", "for: says the same as `until`"),
        ("from: 2026-03-02T00:00Z, for: 1s500ms", "for: has a part of a second"),
        ("cron: 0 2 * * sun", "for: missing; add how long the work lasts"),
        ("cron: 0 0 2 * * sun, for: 1h", "cron: a cron rule has five fields"),
        ("cron: 0 24 * * *, for: 1h", "cron: its hour is wrong; write 0 to 23"),
        ("cron: 0 2 * * sunday, for: 1h", "cron: its day of week is wrong; write 0 to 7, or sun to sat"),
        ("cron: 0 2 30 feb *, for: 1h", "cron: its day of month is wrong; write 1 to 31, and a day that its"),
        ("cron: 0 2 */31 feb mon#5, for: 1h", "cron: this rule never fires"),
        ("cron: '* 2 * * sun', for: 1h", "for: the rule starts again after 1m, before the work has ended"),
        (f"{TIMES}, monitors: [mm]", "monitors[0]: no monitor has this name; choose from m"),
        (f"{TIMES}, monitors: []", "monitors: the list is empty"),
        (f"{TIMES}, match: {{lnk: a}}", "match.lnk: none of the entry's monitors has this label; did you"),
        (f"{TIMES}, match: {{link: [a, b]}}", "match.link: expected one value, found a list"),
        (f"{TIMES}, counts: drop", "counts: not a way to count; choose from exclude, keep"),
    ],
)
def test_a_mistake_gets_one_line_with_its_cure(mistakes, keys, message):
    (line,) = mistakes(entry(keys))
    assert line.startswith(f"r.yaml:11: maintenance[0].{message}")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("monitors: [calls], match: {port: p1}", "match.port: none of the entry's monitors has this label"),
        ("monitors: [calls, ports], match: {port: p1}", "match: calls does not have all these labels"),
        ("match: {port: p1, trunk: t1}", "match: no one monitor has all these labels"),
        (
            "match: {source: est}",
            "match.source: none of the entry's monitors reads this source; did you mean",
        ),
    ],
)
def test_a_match_that_can_never_fit_is_a_mistake(mistakes, keys, message):
    (line,) = mistakes(MANY.replace("KEYS", keys))
    assert line.startswith(f"r.yaml:9: maintenance[0].{message}")


def test_the_example_has_each_kind_of_entry():
    (monitor,) = load_settings(ROOT / "config/maintenance.yaml").monitors.values()
    kinds = [(bool(each.cron), bool(each.match), each.excludes) for each in monitor.maintenance]
    assert kinds == [(False, True, True), (True, False, True), (True, True, False)]
