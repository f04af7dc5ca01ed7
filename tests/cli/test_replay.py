import os
import pty
import re
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pytest
import yaml

from rarewatch.display import format_time
from rarewatch.sources.sql.database import Database
from tests.builders import DAY, HOUR, START
from tests.replay.histories import EVENTS_QUERY, config, counts, fill, replayed, write_csv

INCIDENT = [(START + 60 * minute, "a", 500 * (minute == 3), 100_000) for minute in range(12)]


def story(found, name):
    return [
        (a["started"][11:19], a["ended"] and a["ended"][11:19], a["reason"])
        for a in found["alerts"]
        if name in a["alertname"]
    ]


def test_an_incident_is_one_episode_with_the_time_in_each_verdict(cli, tmp_path):
    found = replayed(cli, config(tmp_path, "events", windows=["2m"]), "--csv", write_csv(tmp_path, INCIDENT))
    assert story(found, "Breach") == [("00:04:30", "00:06:30", "now compliant")]
    assert "500 failures" in found["alerts"][0]["annotations"]["summary"]
    assert found["verdict_seconds"] == [
        {
            "labels": {"link": "a"},
            "window": "2m",
            "compliant": 540,
            "undecided": 0,
            "breached": 120,
            "stale": 0,
        }
    ]
    assert counts(found["totals"]) == {"a": (500, 1_200_000)}
    assert counts(found["series"]) == {"a": (0, 200_000)}


def test_the_table_shows_the_same_and_exits_0_on_a_breach(cli, tmp_path):
    result = cli("replay", config(tmp_path, "events"), "--csv", write_csv(tmp_path, INCIDENT[:4]))
    lines = [" ".join(line.split()) for line in result.out.splitlines()]
    assert (result.status, result.err) == (0, "")
    assert "RarewatchBreach critical link=a 1h 2026-01-01T00:04:30Z - still firing" in lines
    assert "link=a 1h 3m - - -" in lines
    assert "link=a 500 400,000" in lines


def test_a_file_needs_no_secrets_and_leaves_no_trace(cli, tmp_path, sqlite):
    path = config(tmp_path, "events")
    document = yaml.safe_load(path.read_text())
    document["sources"]["db"]["password_file"] = "absent"
    path.write_text(yaml.safe_dump({**document, "notify": [{"webhook": "${UNSET_HOOK}"}]}))
    history, before = write_csv(tmp_path, INCIDENT), set(tmp_path.iterdir())
    assert replayed(cli, path, "--csv", history)["alerts"]
    assert set(tmp_path.iterdir()) == before

    assert "UNSET_URL" in cli("replay", path, "--since", "1h").err
    fill(sqlite, INCIDENT)
    document["sources"]["db"] = {"url": sqlite.url}
    path.write_text(yaml.safe_dump({**document, "notify": [{"webhook": "${UNSET_HOOK}"}]}))
    assert replayed(cli, path, "--query", "SELECT * FROM history")["alerts"]


@pytest.mark.parametrize("kind", ["counter", "snapshot"])
def test_a_stretch_without_readings_is_stale_and_resolves_nothing(kind, cli, tmp_path):
    rows = [(START, "a", 0, 0), (START + 60, "a", 50, 100), (START + 5 * HOUR, "a", 50, 200)]
    found = replayed(cli, config(tmp_path, kind), "--csv", write_csv(tmp_path, rows))
    assert story(found, "Breach") == [("00:01:00", None, None)]
    assert story(found, "Stale") == [("00:04:00", "05:00:00", "data is back")]
    assert found["verdict_seconds"][0]["stale"] == 5 * HOUR - 240
    assert "1 gap of over 3m, in 1 series. It lasts 4h59m" in found["notes"][0]


def test_a_stretch_without_events_is_a_silence_that_resolves_nothing(cli, tmp_path):
    rows = [(START, "a", 50, 100), (START + 5 * HOUR, "a", 0, 100)]
    found = replayed(
        cli, config(tmp_path, "events", windows=["1h", "1d"]), "--csv", write_csv(tmp_path, rows)
    )
    assert story(found, "Breach") == [
        ("00:01:30", "05:01:30", "the evidence aged out"),
        ("00:01:30", None, None),
    ]
    assert story(found, "Stale") == [("00:16:30", "05:01:30", "data is back")]


def test_history_that_ends_with_a_period_shows_that_periods_verdict(cli, tmp_path):
    rows = [(START, "a", 0, 10**6), (START + DAY - 1, "a", 1, 10**6)]
    path = config(tmp_path, "events", windows=["day"], silent_after="1d")
    arguments = (path, "--csv", write_csv(tmp_path, rows))
    (period,) = replayed(cli, *arguments)["periods"]
    assert (period["period"], period["trials"], period["partial"]) == ("2026-01-01", 2 * 10**6, False)
    assert "100%  compliant" in cli("replay", *arguments).out


@pytest.mark.parametrize(
    ("kind", "running", "hint"),
    [
        ("counter", False, "use `kind: events`"),
        ("events", True, "use `kind: counter`"),
        ("snapshot", True, "use `kind: counter`"),
        ("counter", True, None),
        ("events", False, None),
        ("snapshot", False, None),
    ],
)
def test_a_file_of_another_kind_gets_a_hint_and_a_fitting_one_no_remark(kind, running, hint, cli, tmp_path):
    random = np.random.default_rng(2)
    trials = random.poisson(5000, 61)
    table = np.column_stack([random.binomial(trials, 0.002), trials])
    rows = [
        (START + 60 * at, "a", *pair) for at, pair in enumerate(table.cumsum(axis=0) if running else table)
    ]
    found = replayed(cli, config(tmp_path, kind), "--csv", write_csv(tmp_path, rows))
    assert hint in found["notes"][0] if hint else found["notes"] == found["bursts"] == []


def test_bursts_among_rows_of_one_trial_show_from_poll_to_poll(cli, tmp_path):
    rows = [(START + at, "a", int(at % 600 < 16), 1) for at in range(3000)]
    out = cli("replay", config(tmp_path, "events"), "--csv", write_csv(tmp_path, rows)).out
    assert "link=a: 15.1 times the binomial variance, poll by poll; try `burst: 16` or more" in out
    assert "A rate that drifts" in " ".join(out.split())


def test_failures_that_a_counter_has_yet_to_count_are_mentioned(cli, tmp_path):
    rows = [(START, "a", 0, 1000), (START + 60, "a", 500, 1001)]
    path = config(tmp_path, "counter", windows=["all"])
    (note,) = replayed(cli, path, "--csv", write_csv(tmp_path, rows))["notes"]
    assert "not counted yet" in note


def test_bad_rows_are_counted_and_explained_and_spoil_no_others(cli, tmp_path):
    bad = [
        (START + 5, "a", "", 500),
        (START + 6, "a", "", 9),
        (START + 7, "a", 11, 10),
        (START, "x" * 2000, 0, 1),
    ]
    arguments = (config(tmp_path, "events"), "--csv", write_csv(tmp_path, [*INCIDENT, *bad]))
    found = replayed(cli, *arguments)
    assert {each["reason"]: each["rows"] for each in found["rejected"]} == {
        "null": 2,
        "failures_above_trials": 1,
        "label_too_long": 1,
    }
    assert found["rejected"][0]["example"].startswith("2026-01-01T00:00:05Z, link=a: failures is NULL; ")
    assert counts(found["totals"]) == {"a": (500, 1_200_000)}
    assert "Left out: 4 rows" in cli("replay", *arguments).out


def test_a_few_rows_of_fractions_that_hold_the_worst_failures_deny_compliance(cli, tmp_path):
    rows = [(START + 60 * n, "a", 9000.5 if n == 50 else 1, 10_000) for n in range(60)]
    arguments = (
        config(tmp_path, "events", windows=["all"], threshold=0.001),
        "--csv",
        write_csv(tmp_path, rows),
    )
    (series,) = replayed(cli, *arguments)["series"]
    assert (series["failures"], series["doubtful_failures"], series["verdict"]) == (59, 10_000, "undecided")
    assert "link=a: Rejected rows may have held up to 10,000 more failures" in cli("replay", *arguments).out


def test_the_flags_for_spelling_reach_the_file_and_since_and_until_cut_it(cli, tmp_path):
    lines = ["Wanneer;Канал;failures;trials", *(f"0{day}/02/2026 00:00;ж;{day};1.000" for day in (1, 2, 3))]
    (tmp_path / "saved.csv").write_text("\n".join(lines), encoding="cp1251")
    found = replayed(
        *(cli, config(tmp_path, "events"), "--csv", tmp_path / "saved.csv", "--encoding", "cp1251"),
        *("--column", "time=Wanneer", "--column", "link=Канал", "--date-order", "dmy", "--decimal", ","),
        *("--timezone", "Europe/Amsterdam", "--since", "2026-02-02", "--until", "2026-02-03"),
    )
    assert (found["start"], counts(found["totals"])) == ("2026-02-01T23:00:00Z", {"ж": (2, 1000)})


def test_a_query_takes_mapped_columns_and_the_span_on_every_database(database, cli, tmp_path):
    fill(database, [*INCIDENT, (None, "a", 1, 1)])
    query = "SELECT time AS seen, link, failures AS bad, 0 AS failures, trials FROM history"
    arguments = (
        config(tmp_path, "events", database.url),
        "--column",
        "time=SEEN",
        "--column",
        "failures=bad",
    )
    found = replayed(cli, *arguments, "--query", query)
    assert counts(found["totals"]) == {"a": (500, 1_200_000)}
    assert [(each["reason"], each["rows"]) for each in found["rejected"]] == [("bad_time", 1)]
    found = replayed(
        cli, *arguments, "--query", f"{query} WHERE time >= :start_epoch", "--since", START + 600
    )
    assert counts(found["totals"]) == {"a": (0, 200_000)}


@pytest.mark.parametrize("grouped", [True, False])
def test_the_own_query_counts_exactly_the_span_and_crosses_silence_quickly(
    grouped, sqlite, cli, tmp_path, monkeypatch
):
    since, until = START + 7, START + 300 * DAY + 13
    times = [since - 1, since, since + 100 * DAY, since + 100 * DAY + 25, until - 1, until]
    fill(sqlite, [(at, "a", 1, 10**power) for power, at in enumerate(times)])
    query = (
        EVENTS_QUERY if grouped else EVENTS_QUERY.replace("GROUP BY link", "").replace("link", "'a' AS link")
    )
    path = config(tmp_path, "events", sqlite.url, query=query, every="10s")
    queries, read = [], Database.read
    monkeypatch.setattr(Database, "read", lambda *arguments: queries.append(1) or read(*arguments))
    found = replayed(cli, path, "--since", format_time(since), "--until", format_time(until))
    assert counts(found["totals"]) == {"a": (4, 11_110)}
    assert len(queries) < 150


def test_an_own_query_that_returns_a_percentage_gets_no_verdict(sqlite, cli, tmp_path):
    fill(sqlite, INCIDENT)
    query = EVENTS_QUERY.replace("SUM(failures)", "100.0 * SUM(failures) / SUM(trials)")
    path = config(tmp_path, "events", sqlite.url, query=query)
    result = cli("replay", path, "--since", START, "--until", START + 700)
    assert (result.status, result.out) == (3, "")
    assert "link=a: failures is 0.5" in result.err and "AS failures" in result.err


def test_since_may_be_a_duration(sqlite, cli, tmp_path):
    fill(sqlite, [(int(time.time()) - hours * HOUR, "a", 0, hours) for hours in (1, 4, 8)])
    found = replayed(cli, config(tmp_path, "events", sqlite.url), "--since", "6h", "--until", "2h")
    assert counts(found["totals"]) == {"a": (0, 4)}


def test_an_own_query_that_counts_its_edge_twice_is_refused(sqlite, cli, tmp_path):
    fill(sqlite, INCIDENT)
    path = config(tmp_path, "events", sqlite.url, query=EVENTS_QUERY.replace("< :end", "<= :end"))
    assert "BETWEEN" in cli("replay", path, "--since", START, "--until", START + HOUR).err


@pytest.mark.parametrize(
    ("kind", "flags", "message"),
    [
        ("events", [], "--since 30d runs the monitor's own query"),
        ("counter", ["--since", "1d"], "shows only the present"),
        ("events", ["--monitor", "mm"], "no such monitor; choose from m"),
        ("events", ["--csv", "CSV", "--query", "SELECT 1"], "keep one"),
        ("events", ["--since", "yesterday"], "as in 90m or 30d"),
        ("events", ["--since", "1d", "--until", "2d"], "swap them"),
        ("events", ["--since", "2199-01-01"], "--since must be before"),
        ("events", ["--since", "1d", "--decimal", ","], "give --csv"),
        ("events", ["--since", "1d", "--column", "a=b"], "give one of them"),
        ("events", ["--csv", "CSV", "--column", "failures"], "failures=crc_errors"),
        ("events", ["--csv", "CSV", "--column", "time=a", "--column", "Time=b"], "twice"),
        ("events", ["--csv", "CSV", "--since", "2027-01-01"], "the rows run from 2026-01-01T00:00:00Z"),
        ("events", ["--csv", "CSV", "--plot", "a.gif"], ".png, .svg or .pdf"),
        ("events", ["--csv", "absent.csv"], "absent.csv"),
        ("events", ["--query", "SELECT 1", "--timezone", "CET"], "give the source a `timezone`"),
        ("events", ["--query", "SELECT link, failures, trials FROM history"], "--column time=NAME"),
        ("events", ["--query", "SELECT * FROM history WHERE 0"], "no rows to replay"),
        ("events", ["--query", "SELECT * FROM history", "--column", "time=tiem"], "did you mean time?"),
        ("events", ["--query", "SELECT * FROM history", "--column", "crc=failures"], "our name comes first"),
        (
            "events",
            ["--query", "SELECT time * 1000 AS time, link, failures, trials FROM history"],
            "milliseconds",
        ),
        ("events", ["--query", "DELETE FROM history"], "the query failed"),
    ],
)
def test_a_mistake_gets_its_cure(kind, flags, message, sqlite, cli, tmp_path):
    fill(sqlite, INCIDENT)
    flags = [write_csv(tmp_path, INCIDENT) if flag == "CSV" else flag for flag in flags]
    result = cli("replay", config(tmp_path, kind, sqlite.url), *flags)
    assert (result.status, result.out) == (3, "")
    assert message in result.err


def test_one_of_several_monitors_must_be_named(cli, tmp_path):
    path, history = config(tmp_path, "events"), write_csv(tmp_path, INCIDENT)
    document = yaml.safe_load(path.read_text())
    document["monitors"]["other"] = dict(document["monitors"]["m"], labels=[])
    path.write_text(yaml.safe_dump(document))
    assert "--monitor; choose from m, other" in cli("replay", path, "--csv", history).err
    assert counts(replayed(cli, path, "--csv", history, "--monitor", "other")["totals"]) == {
        "": (500, 1_200_000)
    }


@pytest.mark.parametrize("rows", [1, 12])
def test_the_plot_takes_label_text_as_text(rows, cli, tmp_path):
    history = write_csv(tmp_path, [(at, r"$\frac$", k, n) for at, _, k, n in INCIDENT[:rows]])
    replayed(cli, config(tmp_path, "events"), "--csv", history, "--plot", tmp_path / "plot.svg")
    picture = (tmp_path / "plot.svg").read_text()
    assert r"link=$\frac$, window 1h" in picture
    assert ("breach alert" in picture) == (rows > 1)


def test_a_terminal_gets_a_progress_bar_that_stays_out_of_the_result(tmp_path):
    ours, theirs = pty.openpty()
    arguments = ["replay", config(tmp_path, "events", every="30s"), "--csv", write_csv(tmp_path, INCIDENT)]
    command, shown = [sys.executable, "-m", "rarewatch", *arguments], b""
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=theirs, env={**os.environ, "TERM": "xterm"}
    ) as child:
        os.close(theirs)
        with suppress(OSError):
            while more := os.read(ours, 4096):
                shown += more
        os.close(ours)
        assert child.stdout.read().startswith(b"m: 2026-01-01")
    assert b"Replaying" in shown and b"Note: A series' rows" in shown


def test_the_plot_shows_the_worst_series(cli, tmp_path):
    kinds = {"breached": (50, 100), "undecided": (0, 1), **{f"fine{n}": (0, 3000) for n in range(5)}}
    rows = [(START + 60 * minute, link, *pair) for link, pair in kinds.items() for minute in range(5)]
    replayed(
        cli, config(tmp_path, "events"), "--csv", write_csv(tmp_path, rows), "--plot", tmp_path / "p.svg"
    )
    assert re.findall(r"link=(\w+), window", (tmp_path / "p.svg").read_text())[:2] == [
        "breached",
        "undecided",
    ]


@pytest.mark.parametrize("trials", [1, 95])
def test_the_plot_has_room_for_a_series_whose_every_trial_fails(trials, cli, tmp_path):
    history = write_csv(tmp_path, [(START, "a", trials, trials)])
    replayed(cli, config(tmp_path, "events"), "--csv", history, "--plot", tmp_path / "p.svg")
    assert "<!-- 1 -->" in (tmp_path / "p.svg").read_text()


def test_a_window_that_the_history_does_not_fill_is_named(cli, tmp_path):
    path = config(tmp_path, "events", windows=["2m", "30d", "all"])
    found = replayed(
        cli, path, "--csv", write_csv(tmp_path, [(START + 60 * n, "a", 0, 5000) for n in range(9)])
    )
    (note,) = found["notes"]
    assert "does not fill 30d:" in note and "`unproven` could not yet fire" in note
