import json

import pytest

from rarewatch import interval


def table(result):
    return {line[:10].strip(): line[11:] for line in result.out.splitlines()}


def test_json_holds_the_limits_at_full_precision(cli):
    result = cli("bound", 0, 10, "--format", "json")
    assert result.status == 0
    assert json.loads(result.out) == {
        "failures": 0,
        "trials": 10,
        "lower": 0,
        "upper": pytest.approx(0.37039720403173305, rel=1e-15),
        "method": "explicit",
        "confidence": 0.95,
        "guaranteed": True,
        "one_sided": False,
        "burst": 1,
    }


@pytest.mark.parametrize(
    ("text", "count"),
    [("3e12", 3 * 10**12), ("1_000", 1000), ("2.5E3", 2500), ("1e24", 10**24), (2**64 + 1, 2**64 + 1)],
)
def test_counts_are_taken_and_given_back_exactly(cli, text, count):
    assert json.loads(cli("bound", 1, text, "--format", "json").out)["trials"] == count


def test_every_option_reaches_the_limits(cli):
    options = ["--method", "anytime", "--confidence", "99%", "--one-sided", "--burst", 16]
    document = json.loads(cli("bound", 900, 10**6, *options, "--format", "json").out)
    assert (document["lower"], document["upper"]) == interval(900, 10**6, 0.99, "anytime", True, 16)
    shown = table(cli("bound", 900, 10**6, *options))["method"]
    assert shown == "anytime, 99% confidence, one-sided, bursts of up to 16"


@pytest.mark.parametrize(
    ("failures", "trials", "status", "verdict"),
    [(0, "1e7", 0, "compliant"), (0, 100, 1, "undecided"), (0, 0, 1, "undecided"), (9, 100, 2, "breached")],
)
def test_the_exit_status_is_the_verdict(cli, failures, trials, status, verdict):
    as_table = cli("bound", failures, trials, "--threshold", "5 ppm")
    as_json = cli("bound", failures, trials, "--threshold", "5 ppm", "--format", "json")
    assert as_table.status == as_json.status == status
    assert table(as_table)["verdict"].startswith(verdict)
    assert json.loads(as_json.out).items() >= {"threshold": 5e-6, "verdict": verdict}.items()


def test_an_undecided_count_says_how_many_more_trials_would_do(cli):
    # 0.99^299 is the first power under 0.05.
    options = ["--threshold", "1%", "--method", "exact", "--one-sided"]
    assert table(cli("bound", 0, 100, *options))["to comply"] == "199 more trials without a failure"
    assert cli("bound", 0, 299, *options).status == 0
    assert cli("bound", 0, 100, "--threshold", "1e-305").status == 1


@pytest.mark.parametrize(("failures", "trials"), [(41, 36 * 10**11), (5 * 10**23, 10**24), (10**24, 10**24)])
def test_shown_limits_are_rounded_outward_and_keep_their_width(cli, failures, trials):
    shown, (lower, upper) = table(cli("bound", failures, trials)), interval(failures, trials)
    assert float(shown["lower"]) <= lower < upper <= float(shown["upper"])
    assert float(shown["upper"]) - float(shown["lower"]) < 1.1 * (upper - lower)


@pytest.mark.parametrize("method", ["empirical", "wilson", "normal"])
def test_approximations_are_marked(cli, method):
    assert f"{method} (not guaranteed)" in cli("bound", 0, 50, "--method", method).out
    assert json.loads(cli("bound", 0, 50, "--method", method, "--format", "json").out)["guaranteed"] is False


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("11 10", "failures must not exceed trials"),
        (f"{10**24 + 1} 1e24", "failures must not exceed trials"),
        ("-- -1 10", "failures: '-1' is not a whole number"),
        *(
            (f"1 {text}", f"trials: '{text}' is not")
            for text in ("2.5", "1,000", "nan", "inf", "1e999999999", "x")
        ),
        ("1 10 --threshold 2", "--threshold: must be above 0 and below 1"),
        ("1 10 --confidence 95", "--confidence: must be above 0 and below 1"),
        ("1 10 --method wald", "method must be one of"),
        ("1 10 --method exact --burst 4", "burst needs the method explicit or anytime"),
        ("1 10 --method empirical --confidence 0.9", "confidence must be 0.95, 0.99 or 0.999"),
    ],
)
def test_bad_input_exits_3_with_a_plain_message(cli, arguments, message):
    result = cli("bound", *arguments.split())
    assert (result.status, result.out) == (3, "")
    assert result.err.startswith(f"rarewatch: {message}")
