from importlib.resources import files
from pathlib import Path

import pytest

from rarewatch.config.load import load_settings

EXAMPLES = Path(__file__).parents[2] / "config"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_packaged_starters_are_the_examples():
    for starter in (files("rarewatch.config") / "starters").iterdir():
        example = (EXAMPLES / starter.name).read_text()
        assert starter.read_text() == example, f"link config/{starter.name} to rarewatch/config/starters/"


@pytest.mark.parametrize(
    ("arguments", "name", "monitor"),
    [([], "ber", "link_ber"), (["blocking"], "blocking", "trunk_blocking"), (["slo"], "slo", "availability")],
)
def test_init_writes_a_config_that_loads_and_says_what_to_do_next(cli, arguments, name, monitor):
    result = cli("init", *arguments)
    assert result.status == 0
    assert list(load_settings(Path("rarewatch.yaml")).monitors) == [monitor]
    assert Path(f"{name}.sql").read_text() == (EXAMPLES / f"{name}.sql").read_text()
    assert f"sqlite3 {name}.db < {name}.sql" in result.out
    assert "rarewatch check rarewatch.yaml" in result.out


def test_the_prometheus_starter_needs_no_sample_data(cli, tmp_path):
    result = cli("init", "prometheus")
    assert [path.name for path in tmp_path.iterdir()] == ["rarewatch.yaml"]
    assert list(load_settings(Path("rarewatch.yaml")).monitors) == ["availability", "latency"]
    assert "selectors" in result.out and "sqlite3" not in result.out


@pytest.mark.parametrize("existing", ["rarewatch.yaml", "ber.sql"])
def test_init_replaces_a_file_only_with_force(cli, tmp_path, existing):
    Path(existing).write_text("mine")
    result = cli("init")
    assert result.status == 3
    assert f"{existing} exists" in result.err and "--force" in result.err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {existing: "mine"}
    assert cli("init", "--force").status == 0
    assert Path(existing).read_text() != "mine"


def test_a_second_config_can_share_the_sample_data(cli):
    assert cli("init", "-o", "my site/a.yaml").status == 0
    result = cli("init", "--output", "my site/b.yaml")
    assert result.status == 0
    assert "rarewatch run 'my site/b.yaml'" in result.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["voice"], "'ber', 'blocking', 'slo'"),
        (["-o", "."], "cannot be the config"),
        (["-o", "f/a"], "cannot write"),
    ],
)
def test_a_wrong_argument_is_explained(cli, arguments, message):
    Path("f").touch()
    result = cli("init", *arguments)
    assert result.status == 3
    assert message in result.err
