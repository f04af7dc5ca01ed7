import json
import math

import pytest

BER_TEST = ["plan", "--threshold", "1e-12", "--method", "exact", "--one-sided"]


def rows(result):
    assert result.status == 0
    return [line.split() for line in result.out.splitlines()[3:]]


def test_a_ber_test_takes_the_published_numbers_of_bits(cli):
    assert rows(cli(*BER_TEST))[:3] == [["0", "2.996e12"], ["1", "4.744e12"], ["2", "6.296e12"]]


def test_trials_are_rounded_up_so_that_they_suffice(cli):
    # The published 1.051e13 is rounded down from 1.0513e13.
    assert rows(cli(*BER_TEST, "--failures", 5)) == [["5", "1.052e13"]]
    assert cli("bound", 5, "1.052e13", *BER_TEST[1:]).status == 0


@pytest.mark.parametrize(
    ("rate", "time"),
    [("10e9", "5m"), ("10G", "5m"), ("600G/m", "5m"), ("500M", "1h40m"), ("1P", "3ms"), ("1k", "95y")],
)
def test_a_rate_gives_the_time_rounded_up(cli, rate, time):
    assert rows(cli(*BER_TEST, "--failures", 0, "--rate", rate)) == [["0", "2.996e12", time]]


@pytest.mark.parametrize(("text", "counts"), [("2..4", [2, 3, 4]), ("0,10,1e20", [0, 10, 10**20])])
def test_failures_are_a_list_or_a_range(cli, text, counts):
    document = json.loads(cli(*BER_TEST, "--failures", text, "--format", "json").out)
    assert [row["failures"] for row in document["rows"]] == counts


def test_json_carries_trials_past_64_bits(cli):
    result = cli("plan", "--threshold", "1e-21", "--burst", 2, "--rate", "800G", "--format", "json")
    document = json.loads(result.out)
    trials = 2 * 4 / 3 * math.log(40) * 1e21
    assert document.items() >= {"threshold": 1e-21, "rate": 8e11, "burst": 2, "guaranteed": True}.items()
    assert document["rows"][0] == pytest.approx({"failures": 0, "trials": trials, "seconds": trials / 8e11})
    assert isinstance(document["rows"][0]["trials"], int)


def test_approximations_are_marked(cli):
    assert "wilson (not guaranteed)" in cli("plan", "--threshold", "1%", "--method", "wilson").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--threshold 0", "--threshold: no number of trials can show a rate of 0"),
        ("--threshold 1e-305", "threshold is too low"),
        *((f"--rate {text}", "--rate: ") for text in ("0", "fast", "10m", "1.2.3", "1e999", "1e-308")),
        ("--failures 5..1", "--failures: '5..1' runs backwards"),
        ("--failures 0..1e9", "--failures: '0..1e9' is more than 10,000 rows"),
        ("--failures 1,000", "--failures: a comma separates values"),
        ("--failures 1.5", "--failures: '1.5' is not a whole number"),
    ],
)
def test_bad_input_exits_3_with_a_plain_message(cli, arguments, message):
    result = cli("plan", "--threshold", "1%", *arguments.split())
    assert (result.status, result.out) == (3, "")
    assert result.err.startswith(f"rarewatch: {message}")
