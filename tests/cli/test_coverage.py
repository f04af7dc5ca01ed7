import json
import sys

import pytest

ONE_POINT = ["coverage", "--true-rate", "1%", "--trials", 10]


def document(cli, *arguments):
    result = cli("coverage", *arguments, "--format", "json")
    assert result.status == 0
    return json.loads(result.out)


def test_json_gives_each_methods_error_and_whether_it_is_guaranteed(cli):
    found = document(cli, "--true-rate", "50%", "--trials", 6, "--method", "exact", "--method", "normal")
    # Exact misses 1/2 only at 0 and 6 failures in 6, and normal at 1 and 5 as well.
    errors = {"exact": pytest.approx(2 / 64), "normal": pytest.approx(14 / 64)}
    assert found == {
        "confidence": 0.95,
        "one_sided": False,
        "allowed": 0.05,
        "methods": [
            {"method": "exact", "guaranteed": True, "worst": errors["exact"]},
            {"method": "normal", "guaranteed": False, "worst": errors["normal"]},
        ],
        "rows": [{"true_rate": 0.5, "trials": 6, "error_probability": errors}],
    }


def test_the_table_marks_approximations_and_broken_promises(cli):
    lines = cli(*ONE_POINT).out.splitlines()
    cells = dict(zip(lines[2].split()[1:], lines[3].split(), strict=True))
    # With no failures, which has the chance 0.99^10 = 0.9044, normal claims a rate of 0.
    assert (cells["normal*"], cells["exact"]) == ("0.905!", "0.00427")
    assert lines[-2:] == ["! over the 0.05 that is allowed", "* not guaranteed"]


@pytest.mark.parametrize(
    ("arguments", "points"),
    [
        ("", [(0.01, 10), (0.01, 316), (0.01, 10_000)]),
        ("--true-rate 1e-9", [(1e-9, 10**8), (1e-9, 3_162_277_660), (1e-9, 10**11)]),
        ("--trials 1e24", [(1e-25, 10**24), (3.16228e-24, 10**24), (1e-22, 10**24)]),
        ("--trials 10..1000", [(0.01, 10), (0.01, 100), (0.01, 1000)]),
        ("--trials 50 --true-rate 0.1%..10%", [(0.001, 50), (0.01, 50), (0.1, 50)]),
        ("--trials 5,7", [(0.01, 5), (0.01, 7)]),
    ],
)
def test_either_the_trials_or_the_rate_varies(cli, arguments, points):
    found = document(cli, *arguments.split(), "--points", 3)
    assert [(row["true_rate"], row["trials"]) for row in found["rows"]] == points


def test_empirical_is_left_out_at_a_confidence_that_the_paper_does_not_tune(cli):
    assert "empirical" in cli(*ONE_POINT).out
    other = cli(*ONE_POINT, "--confidence", "90%")
    assert (other.status, "empirical" in other.out) == (0, False)


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("new/a.PDF", b"%PDF"), ("a.svg", b"<?xml")]
)
def test_a_plot_is_written_in_the_format_of_its_name(cli, tmp_path, name, start):
    result = cli("coverage", "--trials", 100, "--points", 5, "--plot", tmp_path / name)
    assert (result.status, result.out.splitlines()[-1]) == (0, f"Wrote {tmp_path / name}")
    assert (tmp_path / name).read_bytes().startswith(start)


def test_a_plot_marks_approximations(cli, tmp_path):
    cli(*ONE_POINT, "--plot", tmp_path / "a.svg")
    assert "wilson (not guaranteed)" in (tmp_path / "a.svg").read_text()


def test_one_command_redraws_the_papers_three_kinds_of_figure(cli, tmp_path):
    files = document(cli, "--paper", tmp_path / "figures")["files"]
    paths = sorted((tmp_path / "figures").iterdir())
    assert files == [str(path) for path in paths]
    assert [path.name for path in paths] == ["figures-01-12.png", "figures-13-20.png", "figures-21-27.png"]
    assert all(path.stat().st_size > 50_000 for path in paths)


def test_a_missing_matplotlib_names_the_extra(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    result = cli(*ONE_POINT, "--plot", tmp_path / "a.png")
    assert (result.status, "'.[plot]'" in result.err) == (3, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--trials 0", "--trials: the least is 1"),
        ("--true-rate 2", "--true-rate: must be above 0 and below 1"),
        ("--true-rate 1%..2% --trials 10..20", "vary only one of"),
        ("--true-rate 1% --trials 1e15", "trials times the rate must be at most"),
        ("--method wald", "method must be one of"),
        ("--method empirical --confidence 0.9", "confidence must be 0.95, 0.99 or 0.999"),
        ("--paper out --trials 10", "--paper uses the paper's own settings"),
        ("--points 2 --plot a.txt", "cannot tell the format of a.txt"),
        ("--points 2 --plot file/a.png", "cannot write file/a.png"),
    ],
)
def test_bad_input_exits_3_with_a_plain_message(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    result = cli("coverage", *arguments.split())
    assert (result.status, result.out) == (3, "")
    assert result.err.startswith(f"rarewatch: {message}")
