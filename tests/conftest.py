import logging
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from rarewatch.cli.main import main

pytest.register_assert_rewrite("tests.servers")
_SERVERS = sorted((Path(__file__).parent / "servers").glob("[a-z]*.py"))
pytest_plugins = ["tests.links", *(f"tests.servers.{path.stem}" for path in _SERVERS)]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@dataclass
class Result:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run `rarewatch ARGUMENTS` in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as exit_:
            main([str(argument) for argument in arguments])
        return Result(exit_.value.code, *capsys.readouterr())

    root = logging.getLogger()
    yield run
    # A command takes over the logging of the process, and its handler would outlive the captured output.
    for handler in [handler for handler in root.handlers if type(handler).__module__ == "rarewatch.logs"]:
        root.removeHandler(handler)


@pytest.fixture
def shared():
    """Public data sets and reference tables, which are kept beside the repository and not in it."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return folder
