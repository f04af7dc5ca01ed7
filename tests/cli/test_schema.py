import json
import re

import pytest
import yaml
from jsonschema import Draft7Validator

from tests.config.samples import ROOT, alerts, config, receiver


class EditorLoader(yaml.SafeLoader):
    """Editors read YAML 1.2, in which 1e-12 is a number."""


EditorLoader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"\d+e-?\d+$"), list("0123456789"))

MANUAL = re.findall(r"(?s)```yaml\n(.*?)```", (ROOT / "docs/configuration.md").read_text())
GOOD = [
    *(path.read_text() for path in sorted((ROOT / "config").glob("*.yaml"))),
    *(block for block in MANUAL if "\nmonitors:" in block and "sources:" in block),
    *(config(threshold=rate) for rate in ("1e-12", "0.001", "0.01 %", "5 ppm", "${T}")),
    config(
        confidence="95%", one_sided="yes", wrap="64", burst="16", max_series="1e6", windows="[1h30m, day]"
    ),
    config(kind="${K}", wrap="${W}", every="${E}s", db="url: 'mysql://h', password: 1234"),
    config(max_rate="100G", ceiling="255", gone_after="0s", db="url: 'mysql://h', timezone: Europe/Oslo"),
    config(max_rate="1e9", ceiling="none"),
    config(kind="events", recount="0s", silent_after="never"),
    alerts("when: missing"),
    alerts("when: breach, for: 0, labels: {country: NO, tier: 1}"),
    receiver("alertmanager: ['http://a', 'http://b']"),
    receiver("webhook: 'http://a', basic_auth: {username: u, password_file: p}"),
]
BAD = [
    config(treshold="1%"),
    config(kind=None),
    config(kind=None, query=None, failures="a", db="prometheus: 'http://p'"),
    config(kind="gauge"),
    config(every="30"),
    config(threshold="5"),
    config(method="wilson"),
    config(windows="[year]"),
    config(windows="[]"),
    config(wrap="16"),
    config(max_rate="fast"),
    config(ceiling="high"),
    config(silent_after="off"),
    config().replace("  m:", "  a b:"),
    alerts("window: 1h"),
    receiver("webhook: {url: x}"),
]


@pytest.fixture
def validator(cli):
    result = cli("schema")
    assert result.status == 0
    return Draft7Validator(json.loads(result.out))


def test_the_schema_is_valid_and_describes_every_key(validator):
    Draft7Validator.check_schema(validator.schema)
    for shape in (validator.schema, *validator.schema["definitions"].values()):
        assert [key for key, value in shape["properties"].items() if "description" not in value] == []


@pytest.mark.parametrize("loader", [yaml.SafeLoader, EditorLoader])
def test_the_schema_accepts_what_people_write(validator, loader):
    for text in GOOD:
        validator.validate(yaml.load(text, loader))


def test_the_schema_refuses_mistakes(validator):
    assert [text for text in BAD if validator.is_valid(yaml.load(text, EditorLoader))] == []
