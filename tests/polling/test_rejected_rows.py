"""Rejected rows may have held failures, so no upper limit may ignore them."""

import random

import numpy as np
import pytest
from scipy.stats import beta

from rarewatch.display import format_time
from rarewatch.monitoring.readings import ANY_NUMBER
from rarewatch.monitoring.windows import doubts
from rarewatch.stats.limits import interval
from rarewatch.stats.verdict import Verdict
from rarewatch.web.pages.doubtful import doubtful_cure, with_doubtful
from rarewatch.web.pages.forecast import forecast
from rarewatch.web.series_status import SeriesWindow
from tests.builders import START
from tests.maintenance.rigs import CounterRig, EventsRig, ReadingsRig, work

DAY = 86400
MIDNIGHT = START // DAY * DAY + DAY
EACH_ROW = "SELECT link, failures, trials FROM events WHERE at >= :start_epoch AND at < :end_epoch"


def clopper_pearson(failures, trials):
    """The two-sided limits at 95%, from SciPy."""
    lower = beta.ppf(0.025, failures, trials - failures + 1) if failures else 0.0
    return pytest.approx((lower, beta.ppf(0.975, failures + 1, trials - failures)), rel=1e-6)


def limits(rig, window="1h"):
    columns = rig.snapshot.window(window)
    return columns.lower[0], columns.upper[0]


def doubtful(rig, window="1h"):
    return rig.snapshot.window(window).doubtful_at(0)


def feed(rig, *rows, every=30):
    """One poll for each row of the link `a`."""
    for row in rows:
        rig.insert((rig.now + 5, "a", *row))
        rig.poll(every)


@pytest.fixture
def events(sqlite, tmp_path):
    rigs = []

    def make(**keys):
        defaults = {"lag": "0s", "backfill": "0s", "windows": ["1h"], "method": "exact", "confidence": 0.95}
        rigs.append(EventsRig(sqlite, tmp_path, **defaults | keys))
        rigs[0].poll(0)
        return rigs[0]

    yield make
    rigs[0].close()


def test_fractional_and_clean_rows_by_turns_are_not_compliant(events):
    rig = events(windows=["10m"])
    feed(rig, *[(500.5, 10_000), (0, 10_000)] * 11)
    assert rig.counts("10m") == {"a": (0, 100_000)}
    assert limits(rig, "10m") == (0, pytest.approx(beta.ppf(0.975, 100_001, 100_000)))
    assert rig.story("unproven") == ["firing"] and rig.story("breach") == []
    assert "Rejected rows may have held up to 100,000 more failures" in rig.summary("unproven")


@pytest.mark.parametrize(
    ("row", "most"), [((0.5, 40), 40), ((None, 40), 40), ((-1, 40), 40), ((9, 3), 9), ((9, None), 9)]
)
def test_a_stray_row_widens_by_its_worst_case_until_it_leaves(events, row, most):
    rig = events()
    feed(rig, (0, 10**6), row, (2, 10**6))
    rig.poll(600)  # The recount must neither hide the row in a sum, nor count it twice.
    rig.restart()
    rig.poll()
    assert limits(rig)[0] == pytest.approx(beta.ppf(0.025, 2, 2 * 10**6 - 1))
    assert limits(rig)[1] == pytest.approx(beta.ppf(0.975, 3 + most, 2 * 10**6 - 2))
    assert rig.snapshot.window("1h").verdict[0] == Verdict.COMPLIANT
    feed(rig, (0, 10**6))
    rig.poll(3600 - 600 - 90 - 1)
    assert doubtful(rig) == most
    rig.poll(1)
    assert doubtful(rig) == 0


def test_a_row_without_any_bound_leaves_the_rate_unknown(events):
    rig = events()
    feed(rig, (0, 10**15), (0.5, None), (0, 10**15))
    assert limits(rig) == (0, 1) and doubtful(rig) == ANY_NUMBER
    assert "No number of clean trials" in forecast(SeriesWindow(rig.snapshot, 0, rig.snapshot.windows[0]))[0]


def test_a_recount_doubts_a_row_that_went_bad_and_counts_one_that_was_mended(events):
    rig = events()
    feed(rig, (3, 1000))
    rig.poll(90)
    rig.database.execute("UPDATE events SET failures = 7.5")
    rig.poll(300)
    assert (rig.counts("1h"), doubtful(rig)) == ({"a": (3, 1000)}, 997)
    feed(rig, (0.5, 500))
    rig.database.execute("UPDATE events SET failures = 20 WHERE trials = 500")
    rig.poll(330)
    assert (rig.counts("1h"), doubtful(rig)) == ({"a": (23, 1500)}, 997)


def test_a_purged_row_stays_doubtful(events):
    rig = events()
    feed(rig, (0, 10**6), (0.5, 500))
    rig.database.execute("DELETE FROM events")
    rig.poll(400)
    assert doubtful(rig) == 500


@pytest.mark.parametrize(
    "rule", [{"window": "10m"}, {"window": "10m", "until": "recovered"}, {"when": "surge"}]
)
def test_a_page_does_not_end_because_its_failures_are_rejected(events, rule):
    rule = {"when": "breach"} | rule
    rig = events(windows=["10m"], alerts=[rule])
    feed(rig, *[(500, 10_000)] * 3, *[(500.5, 10_000), (0, 10**6)] * 14)
    assert rig.counts("10m")["a"][0] == 0 and rig.story(rule["when"]) == ["firing"]
    feed(rig, *[(0, 10**6)] * 9, every=500)
    assert len(rig.story(rule["when"])) == 2


def test_reports_allow_for_doubts_until_they_are_mended_or_left_out(events):
    rig = events(windows=["day"], now=MIDNIGHT - 120)
    feed(rig, (1, 10**6), (0.5, 5000), (0.5, 70), (0, 10**6), (0, 10**6))

    def reported():
        (entry,) = rig.report()
        return entry["doubtful_failures"], entry["verdict"], pytest.approx(entry["upper"])

    assert reported() == (5070, "undecided", beta.ppf(0.975, 5072, 2 * 10**6 - 1))
    assert doubtful(rig, "day") == 0
    rig.database.execute("UPDATE events SET failures = 4 WHERE trials = 70")
    rig.poll(330)
    assert reported()[0] == 5000
    rig.declare(work(MIDNIGHT - 90, MIDNIGHT - 60))
    rig.poll()
    assert reported() == (0, "compliant", beta.ppf(0.975, 6, 2 * 10**6 + 65))
    rig.declare()
    rig.poll()
    assert reported()[:2] == (5000, "undecided")


def test_the_page_says_when_the_rows_were_and_its_chart_allows_for_them(events):
    rig = events(windows=["10m"])
    feed(rig, *[(0, 10**4)] * 4, (0.5, 10**4), *[(0, 10**4)] * 6)
    series = SeriesWindow(rig.snapshot, 0, rig.snapshot.windows[0])
    assert f"between {format_time(START + 120)} and {format_time(START + 150)}" in doubtful_cure(series)
    assert "rejected rows must first leave the window" in forecast(series)[1]
    trend = with_doubtful(rig.manager.trend(rig.snapshot, 0, "10m"), series)
    assert len(trend.time) > 3 and trend.upper[-1] == pytest.approx(series.upper)
    assert ((trend.upper > 0.001) == (trend.time > START + 120)).all()
    assert "Mend them" in doubtful_cure(series)
    rig.restart(recount="1m")
    assert "not be read again" in doubtful_cure(SeriesWindow(rig.poll(), 0, rig.snapshot.windows[0]))


def test_a_snapshot_allows_for_its_rejected_rows(sqlite, tmp_path):
    rig = CounterRig(sqlite, tmp_path, kind="snapshot", method="exact", confidence=0.95)
    del rig.keys["windows"]
    rig.read((0, 10**6))
    sqlite.execute("INSERT INTO counters VALUES ('a', 0.5, 2000)")
    rig.poll()
    assert limits(rig, "snapshot") == (0, pytest.approx(beta.ppf(0.975, 2001, 10**6)))
    for others in ({}, {"b": (0, 10)}):
        rig.read((0, 10**6))
        assert limits(rig, "snapshot") == clopper_pearson(0, 10**6)
        rig.read({"a": (5, None)} | others)
        assert limits(rig, "snapshot") == (0, 1)
    rig.close()


def test_the_next_good_reading_of_a_counter_has_the_failures(sqlite, tmp_path):
    rig = CounterRig(sqlite, tmp_path)
    rig.read_all((0, 0), (0, 1000), (50.5, 2000), (None, 3000), (101, 4000))
    assert (rig.counts(), doubtful(rig)) == ({"a": (101, 4000)}, 0)
    rig.close()


SATURATED = [(0, 0), (5, 10**6), (5, 2 * 10**6), (65535, 3 * 10**6), (65535, 4 * 10**6)]
ENDINGS = {
    "restarted": ([(0, n * 10**6 + 10**5) for n in range(3)], 65530),
    "cleared": ([(0, n * 10**6) for n in range(5, 14)], 65530),
    "only a glitch": ([(5, 5 * 10**6), (5, 6 * 10**6)], 0),
}


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("read", ["polled", "in slices", "in a backfill"])
def test_failures_that_only_a_saturated_counter_showed_stay_doubtful(sqlite, tmp_path, read, ending):
    later, lost = ENDINGS[ending]
    rig = (CounterRig if read == "polled" else ReadingsRig)(sqlite, tmp_path)
    for number, reading in enumerate([*SATURATED, *later]):
        if read == "polled":
            rig.read(reading)
        else:
            rig.insert((rig.now + 5, "a", *reading))
            rig.now += 30
        if read == "in slices":
            rig.poll(0)
        if number == 4 and rig.manager:
            rig.restart()
    if read == "in a backfill":
        rig.poll(0)
    assert (rig.counts()["a"][0], doubtful(rig), doubtful(rig, "all")) == (5, lost, lost)
    assert rig.snapshot.window("1h").verdict[0] == (Verdict.UNDECIDED if lost else Verdict.COMPLIANT)
    rig.close()


def follow_counters(sqlite, folder, read, polls, start=MIDNIGHT - 450, maintenance=(), **changes):
    """Each of `polls` has the readings of some counters. The daemon restarts just before midnight."""
    keys = {"now": start, "windows": ["day", "all"], "threshold": 1e-5}
    rig = (
        CounterRig(sqlite, folder, **keys)
        if read == "polled"
        else ReadingsRig(sqlite, folder, backfill="1h", **keys)
    )
    rig.keys |= changes
    rig.declare(*maintenance)
    for readings in polls:
        if read == "polled":
            rig.read(readings)
        else:
            rig.insert(*((rig.now + 5, link, *reading) for link, reading in readings.items()))
            rig.now += 30
        if read == "in slices":
            rig.poll(0)
        if rig.now == MIDNIGHT - 30 and rig.manager:
            rig.restart()
    if read == "in a backfill":
        rig.poll(0)
    rig.close()
    return rig


def saturated(first, last, then, polls=45):
    """`a` is saturated from poll `first` to `last`, beside a healthy `b`. Poll 14 is at midnight."""
    for n in range(polls):
        trials = (n + 1) * 10**6
        later = {"restarts": (0, (n - last) * 10**5), "recovers": (65536, trials), "goes": None}[then]
        own = later if n > last else (65535 if n >= first else 5, trials)
        yield {"b": (0, trials)} | ({"a": own} if own else {})


READS = ["polled", "in slices", "in a backfill"]


@pytest.mark.parametrize("then", ["restarts", "recovers", "goes"])
@pytest.mark.parametrize("last", [14, 15, 38, 99])
@pytest.mark.parametrize("read", READS)
def test_a_day_that_ends_while_a_counter_is_saturated_allows_for_it(sqlite, tmp_path, read, last, then):
    entry, other = follow_counters(sqlite, tmp_path, read, saturated(10, last, then)).report()
    assert (entry["failures"], entry["verdict"]) == (0, "undecided")
    goes_at_midnight = (read, last, then) == ("in slices", 14, "goes")
    # A counter that is found missing only after its last day has closed may be doubted twice there.
    assert entry["doubtful_failures"] in ((65530, 2 * 65530) if goes_at_midnight else (65530,))
    assert (other["doubtful_failures"], other["verdict"]) == (0, "compliant")


@pytest.mark.parametrize("read", READS)
def test_a_day_allows_for_no_saturation_that_began_after_it(sqlite, tmp_path, read):
    entry = follow_counters(sqlite, tmp_path, read, saturated(17, 20, "restarts")).report()[0]
    assert (entry["doubtful_failures"], entry["verdict"]) == (0, "compliant")


@pytest.mark.parametrize("links", ["a", "ab"])
@pytest.mark.parametrize("read", READS)
def test_a_day_allows_for_no_saturation_during_maintenance(sqlite, tmp_path, read, links):
    polls = ({link: each[link] for link in links} for each in saturated(10, 20, "restarts"))
    entries = [work(MIDNIGHT - 240, MIDNIGHT + 600)]
    rig = follow_counters(sqlite, tmp_path, read, polls, maintenance=entries)
    assert rig.report()[0]["doubtful_failures"] == 0


@pytest.mark.parametrize("read", READS)
def test_a_saturated_counter_that_leaves_a_sum_leaves_its_failures_doubtful(sqlite, tmp_path, read):
    polls = saturated(10, 12, "goes")
    rig = follow_counters(sqlite, tmp_path, read, polls, start=START + 600, labels=[], sum_over=["link"])
    assert doubtful(rig, "all") == doubtful(rig, "day") == 65530
    assert rig.snapshot.window("all").verdict[0] == Verdict.UNDECIDED


@pytest.mark.parametrize("read", READS)
@pytest.mark.parametrize(
    ("rejected", "expected"), [((14, 99), (0, 65530)), ((12, 13), (65531, 0))], ids=["rejected", "good"]
)
def test_a_reading_at_exactly_midnight_belongs_to_the_day_before(sqlite, tmp_path, read, rejected, expected):
    start = MIDNIGHT - (450 if read == "polled" else 425)
    entry = follow_counters(sqlite, tmp_path, read, saturated(*rejected, "recovers"), start).report()[0]
    assert (entry["failures"], entry["doubtful_failures"]) == expected


@pytest.mark.parametrize("read", READS)
def test_a_counter_cleared_at_midnight_leaves_its_day_doubtful(sqlite, tmp_path, read):
    shown = [5] * 10 + [65535] * 4 + [0] * 20
    polls = ({"a": (failures, n * 10**6), "b": (0, n * 10**6)} for n, failures in enumerate(shown, 1))
    start = MIDNIGHT - (450 if read == "polled" else 425)
    entry = follow_counters(sqlite, tmp_path, read, polls, start).report()[0]
    assert (entry["doubtful_failures"], entry["verdict"]) == (65530, "undecided")


@pytest.mark.parametrize("read", READS)
def test_a_sum_adds_a_restart_at_midnight_to_what_still_waits(sqlite, tmp_path, read):
    pairs = zip(saturated(10, 13, "restarts"), saturated(10, 99, "goes"), strict=True)
    polls = ({"a": one["a"], "b": other["a"]} for one, other in pairs)
    start = MIDNIGHT - (450 if read == "polled" else 425)
    rig = follow_counters(sqlite, tmp_path, read, polls, start, labels=[], sum_over=["link"])
    assert rig.report()[0]["doubtful_failures"] == 2 * 65530


@pytest.mark.parametrize("read", READS[:2])
@pytest.mark.parametrize("polls", range(21, 27))
def test_a_sum_is_never_compliant_after_its_saturated_counter_vanishes(sqlite, tmp_path, read, polls):
    own = saturated(10, 20, "goes", polls)
    rig = follow_counters(sqlite, tmp_path, read, own, start=START + 600, labels=[], sum_over=["link"])
    assert rig.snapshot.window("all").verdict[0] != Verdict.COMPLIANT


@pytest.mark.parametrize("read", READS)
@pytest.mark.parametrize(("last", "expected"), [(38, (0, 65531)), (20, (65531, 0))], ids=["long", "brief"])
def test_a_day_counts_or_doubts_a_saturation_at_its_start(sqlite, tmp_path, read, last, expected):
    first = 14 if read == "polled" else 15
    rig = follow_counters(sqlite, tmp_path, read, saturated(first, last, "recovers"))
    day, row = rig.snapshot.window("day"), rig.snapshot.keys.index(("a",))
    assert (day.failures[row], day.doubtful_at(row)) == expected


@pytest.mark.parametrize("read", READS)
@pytest.mark.parametrize(("between", "expected"), [("unreadable", 900), ("absent", 0)])
def test_a_day_doubts_the_failures_behind_unreadable_rows_at_its_start(
    sqlite, tmp_path, read, between, expected
):
    """A plain outage is only time that the day did not watch."""
    shown = [5] * 14 + [None] * 26 + [905] * 10
    polls = (
        {"b": (0, n * 10**6)} | ({"a": (failures, n * 10**6)} if failures or between == "unreadable" else {})
        for n, failures in enumerate(shown, 1)
    )
    rig = follow_counters(sqlite, tmp_path, read, polls)
    day, row = rig.snapshot.window("day"), rig.snapshot.keys.index(("a",))
    assert (rig.counts()["a"][0], day.failures[row], day.doubtful_at(row)) == (900, 0, expected)


@pytest.mark.parametrize("read", READS)
def test_a_sum_doubts_them_too_if_no_row_was_readable(sqlite, tmp_path, read):
    shown = [5] * 14 + [None] * 26 + [905] * 10
    polls = ({"a": (failures, n * 10**6)} for n, failures in enumerate(shown, 1))
    day = follow_counters(sqlite, tmp_path, read, polls, labels=[], sum_over=["link"]).snapshot.window("day")
    assert (day.failures[0], day.doubtful_at(0)) == (0, 900)


@pytest.mark.parametrize("read", READS)
def test_a_day_doubts_the_failures_that_waited_for_their_trials_at_its_start(sqlite, tmp_path, read):
    first, jump = 14 if read == "polled" else 15, 27 * 10**6
    polls = ({"a": (5 + jump * (n >= first), 10**9 + n * 10**6)} for n in range(50))
    rig = follow_counters(sqlite, tmp_path, read, polls)
    day = rig.snapshot.window("day")
    assert (rig.counts()["a"][0], day.failures[0], day.doubtful_at(0)) == (jump, 0, jump)


@pytest.mark.parametrize(
    ("before", "after"), [([], ["port"]), (["port"], []), (["port"], ["port", "lane"])], ids=str
)
def test_an_edit_of_sum_over_keeps_a_saturated_counter_doubtful(sqlite, tmp_path, before, after):
    columns = ("failures", "trials", "port", "lane")
    rig = CounterRig(sqlite, tmp_path, columns=columns, windows=["all"], threshold=1e-5, sum_over=before)
    for poll, rows in enumerate(saturated(10, 14, "restarts", 25)):
        rig.read({link: (*reading, "p", "l") for link, reading in rows.items()})
        if poll == 12:
            rig.restart(sum_over=after)
    rig.close()
    assert rig.snapshot.window("all").doubtful_at(rig.snapshot.keys.index(("a",))) == 65530


@pytest.mark.parametrize("read", READS[:2])
def test_the_doubts_of_a_counter_are_joined(sqlite, tmp_path, monkeypatch, read):
    monkeypatch.setattr(doubts, "_FEW", 2)
    monkeypatch.setattr(doubts, "_MOST", 2)
    polls = [each for _ in range(12) for each in saturated(5, 6, "restarts", 7)] + [{"a": (0, 10)}] * 2
    rig = follow_counters(sqlite, tmp_path, read, polls, start=START + 600)
    assert rig.snapshot.window("all").doubtful.sum() == 12 * 65530
    assert len(rig.snapshot.doubtful_rows) <= 3


@pytest.mark.parametrize(("late", "times"), [(75, (1,)), (120, (1, 2)), (600, (1, 2))])
def test_late_rejected_readings_reach_the_report_of_their_day(sqlite, tmp_path, late, times):
    """A counter that is later than `stale_after` is also missing, so the report may doubt it twice."""
    rig = ReadingsRig(sqlite, tmp_path, now=MIDNIGHT - 1800, windows=["day", "all"], threshold=1e-5)

    def rows_at(now):
        return [(now - late, "a", 65535 if now - late > MIDNIGHT - 120 else 5, int(now - START) * 10**5)]

    rig.poll(0)
    rig.collect(3000, rows_at)
    rig.close()
    assert rig.report()[0]["doubtful_failures"] / 65530 in times
    assert doubtful(rig, "all") == (0 if late == 75 else 65530)


@pytest.mark.parametrize("read", READS[:2])
def test_a_rise_is_doubted_once_for_each_baseline(sqlite, tmp_path, read):
    """The counter is saturated and goes missing, twice. Then it restarts, and all of that happens again."""
    once = [5] * 4 + ([65535] * 2 + [None] * 10) * 2
    polls = (
        ({} if shown is None else {"a": (shown, (n % len(once) + 1) * 10**6)}) | {"b": (0, (n + 1) * 10**6)}
        for n, shown in enumerate([*once, *once, 5])
    )
    assert doubtful(follow_counters(sqlite, tmp_path, read, polls), "all") == 2 * 65530


def test_one_missed_poll_before_a_counter_recovers_leaves_no_doubt(sqlite, tmp_path):
    polls = list(saturated(10, 20, "recovers"))
    del polls[20]["a"]
    rig = follow_counters(sqlite, tmp_path, "polled", polls, start=START + 600)
    assert rig.counts()["a"][0] == 65531 and rig.snapshot.window("all").doubtful is None


@pytest.mark.parametrize("before", [15, 60])
def test_rejected_time_is_not_watched_even_in_the_first_minutes_of_a_counter(sqlite, tmp_path, before):
    polls = saturated(before - 5, 99, "goes", before + 10)
    rig = follow_counters(sqlite, tmp_path, "in slices", polls, start=MIDNIGHT - 30 * before)
    assert rig.report()[0]["watched_seconds"] == 30 * (before - 6)


def test_a_placeholder_before_a_restart_leaves_no_doubt(sqlite, tmp_path):
    rig = CounterRig(sqlite, tmp_path)
    rig.read_all((0, 0), (5, 10**6), (5, 2 * 10**6), (2**32 - 1, 2**32 - 1), (0, 10**5), (0, 10**6))
    assert (rig.snapshot.health.counter_resets, doubtful(rig)) == (1, 0)
    rig.close()


@pytest.mark.parametrize(("seed", "method"), list(enumerate(["exact", "explicit", "anytime"])))
def test_no_limit_is_ever_surer_than_that_of_the_true_counts(events, monkeypatch, seed, method):
    """Simulated rows are spoiled, mended and read in a backfill, over a restart and a midnight."""
    monkeypatch.setattr(doubts, "_FEW", 4)
    chance, rows, start = random.Random(seed), [], MIDNIGHT - 3600
    rig = events(query=EACH_ROW, windows=["10m", "day", "all"], method=method, recount="6m", now=start)

    def true_upper(link, first, last):
        own = [row for row in rows if row[1] == link and first <= row[0] < last]
        counts = sum(row[2] for row in own), sum(row[3] for row in own)
        return interval(*counts, confidence=0.95, method=method)[1] * (1 - 1e-9)

    for poll in range(140):
        for link in "ab":
            for at in chance.sample(range(30), chance.randint(1, 2)):
                trials = chance.choice([10, 1000, 10**5])
                failures = chance.choice([0, 0, 1, trials // 10, trials])
                rows.append((rig.now + at, link, failures, trials))
                spoiled = [(failures / 7 + 0.01, trials), (None, trials), (-1, trials), (failures, None)]
                shown = chance.choice([*spoiled, (failures, failures - 1), *[(failures, trials)] * 5])
                rig.insert((rig.now + at, link, *(shown if failures else (0, trials))))
        at, link, failures, trials = chance.choice(rows[-20:])
        rig.database.execute(
            f"UPDATE events SET failures = {failures}, trials = {trials} WHERE at = {at} AND link = '{link}'"
        )
        if 60 <= poll < 70:
            rig.close()
            rig.now, rig.manager = rig.now + 30, None
            continue
        snapshot = rig.poll()
        # The catch-up is one long slice, which leaves a rolling window early.
        begins = {"day": rig.now // DAY * DAY, "all": start} | (
            {} if 70 <= poll < 92 else {"10m": rig.now - 600}
        )
        for window, first in begins.items():
            for row, (link,) in enumerate(snapshot.keys):
                assert snapshot.window(window).upper[row] >= true_upper(link, first, rig.now), (poll, window)
    assert len(report := rig.report()) == 2 and all(entry["doubtful_failures"] for entry in report)
    assert all(entry["upper"] >= true_upper(entry["labels"]["link"], start, MIDNIGHT) for entry in report)


def test_a_mended_query_that_reads_the_history_again_leaves_no_doubt(events):
    rig = events(query=EACH_ROW.replace("failures,", "failures + 0.5 AS failures,"), windows=["1h", "all"])
    feed(rig, *[(1, 10**6)] * 4)
    assert doubtful(rig) == 4 * 10**6
    rig.restart(query=EACH_ROW, backfill="1h")
    rig.poll()
    assert (rig.counts(), doubtful(rig), doubtful(rig, "all")) == ({"a": (4, 4 * 10**6)}, 0, 0)


def test_a_row_that_is_read_again_after_the_clock_went_back_is_doubted_once(events):
    rig = events(recount="0s")
    feed(rig, (0, 10**6), (0, 0), (0, 0), (0.5, 40), (0, 0))
    rig.poll(-90)
    rig.poll_for(120)
    assert doubtful(rig) == 40


def test_a_page_does_not_end_as_gone_while_its_window_holds_rejected_rows(events):
    rig = events(windows=["10m"], alerts=[{"when": "breach"}], gone_after="1m", recount="0s")

    def poll_with(*rows):
        rig.insert((rig.now + 5, "b", 0, 10**6), *((rig.now + 5, "a", *row) for row in rows))
        rig.poll()

    for rows in [[(500, 1000)], *[[(500.5, 1000)]] * 15, *[[]] * 15]:
        poll_with(*rows)
    assert rig.story("breach") == ["firing"]
    for _ in range(10):
        poll_with()
    assert rig.story("breach") == ["firing", "series gone"]


def test_stray_rows_that_are_too_few_to_matter_hold_no_surge(events):
    rig = events(alerts=[{"when": "surge"}], query=EACH_ROW, recount="0s")
    feed(rig, *[(500, 10_000)] * 3, *[(None, 1), *[(0, 10**6)] * 3] * 6)
    assert rig.story("surge") == ["firing", "the surge is over"]


def test_many_series_that_are_always_bad_keep_the_record_small(events, monkeypatch):
    monkeypatch.setattr(doubts, "_FEW", 10)
    monkeypatch.setattr(doubts, "_MOST", 200)
    rig, sizes = events(windows=["10m", "all"], query=EACH_ROW, recount="6m"), []
    for poll in range(90):
        rig.insert(*((rig.now + 5, f"bad {number}", 0.5, 10) for number in range(20 * (poll < 69))))
        feed(rig, (0.5, 7) if poll in (1, 60) else (0, 10**6))
        sizes.append(len(rig.snapshot.doubtful_rows))
        if poll == 68:
            columns, row = rig.snapshot.window("10m"), rig.snapshot.keys.index(("a",))
            assert columns.doubtful[row] == 7 and np.delete(columns.doubtful, row).min() >= 200
    assert max(sizes) <= 300
    assert rig.snapshot.window("10m").doubtful is None
    assert rig.snapshot.doubtful_rows.failures.sum() >= 20 * 690 + 14
