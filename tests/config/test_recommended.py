"""`alerts: recommended`, and the way that `check` writes alerts back."""

import json

import pytest
import yaml

from tests.config.samples import config

WARNING = "labels: {severity: warning}"
HEALTH = [f"when: stale, {WARNING}", f"when: missing, {WARNING}"]
SURGE_2X = f"when: surge, above: 2x, for: 1h, limit: 20, {WARNING}"
SURGES = ["when: surge, above: 5x, limit: 20, labels: {severity: critical}", SURGE_2X]


def breach(window, severity="warning"):
    return f"when: breach, window: {window}, until: recovered, limit: 20, labels: {{severity: {severity}}}"


def unproven(window, kept):
    return f"when: unproven, window: {window}, keep_firing_for: {kept}, limit: 20, {WARNING}"


@pytest.fixture
def printed(cli, load, tmp_path):
    """The alerts that `check` prints for a config. Pasted into the config, they must give the same rules."""

    def run(**keys):
        rules = load(config(**keys)).monitors["m"].rules
        lines = [
            line for line in cli("check", "--offline", tmp_path / "r.yaml").out.splitlines() if " - {" in line
        ]
        pasted = "".join(f"\n    {line}" for line in lines)
        assert load(config(**keys | {"alerts": pasted})).monitors["m"].rules == rules
        return [line.removeprefix("  - {").removesuffix("}") for line in lines]

    return run


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [*SURGES, breach("1h"), unproven("1h", "1h")]),
        (
            {"windows": "[30d, month, 5m, all]"},
            [*SURGES, breach("30d"), breach("month"), breach("all"), unproven("30d", "1d")],
        ),
        ({"windows": "[day]"}, [*SURGES, breach("day")]),
        ({"threshold": None, "query": "SELECT threshold"}, [*SURGES, breach("1h"), unproven("1h", "1h")]),
        ({"kind": "snapshot"}, [breach("snapshot", "critical"), unproven("snapshot", "1d")]),
        (
            {"threshold": "20%", "windows": "[7d, 1h]"},
            [breach("1h", "critical"), SURGE_2X, breach("7d"), unproven("7d", "1d")],
        ),
        ({"threshold": None, "objective": "50%"}, [breach("1h", "critical"), unproven("1h", "1h")]),
    ],
)
def test_the_list_fits_the_kind_the_windows_and_the_threshold(printed, keys, expected):
    assert printed(alerts="recommended", **keys) == expected + HEALTH


def test_it_may_be_one_entry_of_a_list(printed):
    found = printed(alerts="[{when: breach, window: 1h}, Recommended]")
    assert found == ["when: breach, window: 1h, labels: {severity: critical}", *printed(alerts="recommended")]


def test_every_key_of_an_alert_is_printed(printed):
    surge = {
        "when": "surge",
        "above": "1e-12",
        "for": "1d2h3m4s5ms",
        "keep_firing_for": "0s",
        "false_alarm_every": "30d",
        "burst": "any",
        "limit": 3,
        "labels": {"severity": "no", "team": "a, b"},
        "annotations": {"note": "two\nlines: é"},
    }
    (line,) = printed(alerts=json.dumps([surge]))
    assert yaml.safe_load(f"{{{line}}}") == surge


def test_a_label_named_overflow_stays_allowed_without_a_limit(load):
    assert load(config(labels="[overflow]")).monitors["m"].labels == ("overflow",)


def test_a_receiver_can_match_the_overflow_label(load, cli, tmp_path):
    load(
        config(
            "notify:\n  - {webhook: 'http://127.0.0.1:9/', match: {overflow: 'true'}}", alerts="recommended"
        )
    )
    assert "fits no alert" not in cli("check", "--offline", tmp_path / "r.yaml").err
