"""A file and a config with no source, as a newcomer has them."""

import re
import shlex
from pathlib import Path

import pytest

from tests.replay.histories import counts, replayed

MANUAL = (Path(__file__).parents[2] / "docs/replay.md").read_text()
ROWS = "time,failures,trials\n2026-01-01 00:00,1,100\n2026-01-01 00:01,2,200\n"
DATABASE = "sources: {db: {url: 'sqlite:///absent.db'}}\n"


@pytest.fixture
def arguments(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(rows=ROWS, keys="kind: events, threshold: 1%", top=""):
        Path("r.yaml").write_text(f"{top}monitors:\n  m: {{{keys}}}\n")
        Path("h.csv").write_text(rows)
        return ["r.yaml", "--csv", "h.csv"]

    return write


@pytest.mark.parametrize(
    ("top", "keys", "totals"),
    [
        ("", "kind: events", (3, 300)),
        ("", "kind: counter", (1, 100)),
        ("sources:\n", "kind: snapshot", (3, 300)),
        (DATABASE, "kind: events", (3, 300)),
        (DATABASE, "kind: events, source: db", (3, 300)),
        ("", "kind: counter, query: SELECT * FROM latest", (1, 100)),
        ("", "failures: bad_total, trials: all_total", (1, 100)),
    ],
)
def test_a_file_needs_no_source_and_no_query_but_the_daemon_does(top, keys, totals, arguments, cli):
    assert counts(replayed(cli, *arguments(ROWS, f"{keys}, threshold: 1%", top))["totals"]) == {"": totals}
    for command in (["check", "r.yaml", "--offline"], ["replay", "r.yaml", "--since", "1d"]):
        result = cli(*command)
        assert result.status == 3 and re.search("(source|query): missing", result.err)


@pytest.mark.parametrize(
    ("top", "keys", "message"),
    [
        ("", "threshold: 1%", "monitors.m.kind: missing"),
        ("", "kind: events", "the monitor m has no threshold; add `threshold: 0.1%`"),
        (DATABASE, "kind: events, threshold: 1%, source: bd", "no source has this name"),
    ],
)
def test_the_other_keys_are_still_checked(top, keys, message, arguments, cli):
    result = cli("replay", *arguments(ROWS, keys, top))
    assert result.status == 3 and message in result.err


def test_a_header_with_an_unnamed_column_is_listed_with_all_the_flags_that_are_needed(arguments, cli):
    result = cli(
        "replay", *arguments('"",Date,calls,dropped\n"1",2020-11-03,301,17\n"2",2020-11-04,337,30\n')
    )
    assert result.err == (
        "rarewatch: h.csv:1: no column is named 'failures' or 'time' or 'trials' among 'Date', 'calls', "
        "'dropped'; say which hold them, with --column failures=NAME --column time=Date "
        "--column trials=NAME\n"
    )


def test_a_closing_row_and_serial_dates_are_read_and_mentioned(arguments, cli):
    found = replayed(cli, *arguments("time,failures,trials\n46023,1,900\n46023.00069,2,900\nTotal,3,1800\n"))
    assert (found["start"], counts(found["totals"])) == ("2026-01-01T00:00:00Z", {"": (3, 1800)})
    assert found["notes"][:2] == [
        "Line 4 sums up the rows above it, so it was left out.",
        "The times were read as a spreadsheet's serial dates: '46023' is 2026-01-01 00:00:00.",
    ]


def queried(arguments, times):
    arguments("time,failures,trials\n" + "".join(f"{each},1,900\n" for each in times))
    return "r.yaml", "--query", "SELECT * FROM 'h.csv'"


@pytest.mark.parametrize("times", [(46023, 46024), (46023.0, 46023.04167, 46024), (46023, 46024, "Total")])
def test_serial_dates_are_read_from_a_query_too(times, arguments, cli):
    found = replayed(cli, *queried(arguments, times))
    assert (found["start"], found["end"]) == ("2026-01-01T00:00:00Z", "2026-01-02T00:00:30Z")
    assert "serial dates: 46023" in found["notes"][0]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ((20260101, 20260102), "time is 20260101, which looks like a date"),
        ((2026010100, 2026010101), "time is 2026010100, which looks like a date"),
        ((202601, 202602), "time is 202601, which looks like a date"),
        ((2025, 2026), "time is 2025, which looks like a date"),
        ((0, 20260101, 20260102), "time is 20260101, which looks like a date"),
        ((*range(46023, 46043), 0), "time is 0, which is no serial date"),
        ((46023, 46024, 0), "time is 0, which is no serial date"),
    ],
)
def test_other_dates_from_a_query_are_not_taken_for_seconds(times, message, arguments, cli):
    result = cli("replay", *queried(arguments, times))
    assert (result.status, result.out) == (3, "") and message in result.err


def test_the_cure_for_a_compact_date_works(arguments, cli):
    cure = re.search("strptime.*", cli("replay", *queried(arguments, (20260101, 20260102))).err)[0]
    found = replayed(cli, "r.yaml", "--query", f"SELECT {cure} AS time, failures, trials FROM 'h.csv'")
    assert found["start"] == "2026-01-01T00:00:00Z"


def test_a_query_for_a_file_says_that_the_source_is_in_the_way(arguments, cli):
    arguments(ROWS, "kind: events, threshold: 1%, source: db", DATABASE)
    Path("absent.db").touch()
    error = cli("replay", "r.yaml", "--query", "SELECT * FROM 'h.csv'").err
    assert "no such table" in error and "has no `source`, --query runs on DuckDB" in error


FAILED = [0, 0, 7, 0, 123, 850, 0, 0]


def percentages(name, of_success=True, unit=""):
    shares = [f"{100 * (850 - failed if of_success else failed) / 850:.2f}{unit}" for failed in FAILED]
    return f"time,attempts,{name}\n" + "".join(
        f"2026-01-01 00:0{at},850,{each}\n" for at, each in enumerate(shares)
    )


@pytest.mark.parametrize(
    ("rows", "flags"),
    [
        (percentages("drop_rate", of_success=False), ["--column", "failures=drop_rate"]),
        (percentages("drop_rate", of_success=False, unit="%"), ["--column", "failures=drop_rate"]),
        (percentages("CSSR"), ["--column", "failures=CSSR"]),
        (percentages("CSSR"), ["--column", "successes=CSSR"]),
        (percentages("Setup Success (%)"), []),
    ],
)
def test_a_percentage_gets_no_verdict_but_a_conversion_that_gives_the_counts(rows, flags, arguments, cli):
    result = cli("replay", *arguments(rows), "--column", "trials=attempts", *flags)
    assert (result.status, result.out) == (3, "")
    (conversion,) = re.findall(r".* AS failures", result.err)
    found = replayed(cli, "r.yaml", "--query", f"SELECT time, attempts AS trials, {conversion} FROM 'h.csv'")
    assert counts(found["totals"]) == {"": (sum(FAILED), 850 * len(FAILED))}


def test_a_percentage_is_refused_from_a_query_and_when_it_was_rounded_to_whole_numbers(arguments, cli):
    arguments(percentages("drops", of_success=False))
    query = "SELECT time, attempts AS trials, drops AS failures FROM 'h.csv'"
    assert "failures holds percentages" in cli("replay", "r.yaml", "--query", query).err
    whole = arguments(ROWS.replace("failures", "drop_pct"))
    assert "(drop_pct + 0.5)" in cli("replay", *whole, "--column", "failures=drop_pct").err


def test_a_share_of_one_and_an_empty_cell_get_a_warning_with_the_conversion(arguments, cli):
    error = cli("replay", *arguments("time,failures,trials\n0,0.004,900\n60,,900\n")).err
    assert "wrong if 1 stands for 100%" in error and "Leave them out with WHERE" in error


def test_one_fraction_among_many_counts_is_only_a_bad_row(arguments, cli):
    rows = "time,failures,trials\n" + "".join(f"{at},{2.5 if at == 9 else 1},10\n" for at in range(30))
    assert [each["rows"] for each in replayed(cli, *arguments(rows))["rejected"]] == [1]


def test_successes_beside_trials_get_the_subtraction(arguments, cli):
    result = cli("replay", *arguments(ROWS.replace("failures", "successes")))
    assert "select trials - successes AS failures in --query" in result.err


def test_the_table_and_the_plot_speak_the_unit_that_was_typed(arguments, cli):
    result = cli("replay", *arguments(ROWS, "kind: events, objective: 99.9%"), "--plot", "p.svg")
    assert re.search(r" 9\d\.\d+% +99\.\d+% +99\.9% ", result.out)
    texts = re.findall("<!-- (.*) -->", Path("p.svg").read_text())
    assert {"success rate", "objective", "99%", "99.9%"} <= set(texts)
    assert not any("threshold" in text for text in texts)


@pytest.mark.parametrize(
    ("section", "totals"),
    [("Replay a file", {"": (81, 36_000)}), ("Arithmetic on a file", {"east": (2, 8 * 750_000_000_000)})],
)
def test_the_manuals_examples_work_as_printed(section, totals, arguments, cli):
    text = MANUAL.partition(f"# {section}\n")[2]
    rows, config, command = (
        re.search(rf"(?s)```{kind}\n(.*?)```", text)[1] for kind in ("csv", "yaml", "sh")
    )
    words = shlex.split(command.replace("\\\n", ""))
    Path(words[2]).write_text(config)
    Path(re.search(r"\w+\.csv", command)[0]).write_text(rows)
    assert counts(replayed(cli, *words[2:])["totals"]) == totals
