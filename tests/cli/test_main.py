import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "--help"),
        (["frobnicate"], "No such command"),
        (["run"], "CONFIG"),
        (["once", "nowhere.yaml"], "nowhere.yaml"),
        (["once", "x.yaml", "--format", "xml"], "table"),
        (["demo", "--listen", "no port"], "--listen"),
    ],
)
def test_every_failure_exits_3_with_a_plain_message(cli, arguments, message):
    result = cli(*arguments)
    assert (result.status, message in result.err, "Traceback" in result.err) == (3, True, False)


def test_help_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "rarewatch", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"scipy", "sqlalchemy", "numpy", "pydantic", "aiohttp"}
