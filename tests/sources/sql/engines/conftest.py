from importlib.util import find_spec
from pathlib import Path

import pytest

from rarewatch.config.load import load_settings
from tests.servers.process import missing


def require(*modules):
    for module in modules:
        if find_spec(module) is None:
            missing(f"the Python package {module}")


@pytest.fixture
def example():
    """`example("spark")` is the one monitor of config/spark.yaml."""

    def load(name):
        [monitor] = load_settings(Path(__file__).parents[4] / "config" / f"{name}.yaml").monitors.values()
        return monitor

    return load
