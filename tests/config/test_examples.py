import re
import sqlite3
import time
from contextlib import closing

import pytest

from rarewatch.config.load import load_settings
from rarewatch.config.schema.models import json_schema
from tests.config.samples import ROOT


@pytest.mark.parametrize("name", ["ber", "blocking", "slo"])
def test_an_example_finds_its_three_simulated_series(name):
    (monitor,) = load_settings(ROOT / f"config/{name}.yaml").monitors.values()
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript((ROOT / f"config/{name}.sql").read_text())
        cursor = database.execute(monitor.query, {"start_epoch": 0, "end_epoch": int(time.time())})
        assert [column[0] for column in cursor.description][:3] == [*monitor.labels, "failures", "trials"]
        assert [0 <= row[1] < row[2] for row in cursor] == [True] * 3


@pytest.mark.parametrize("name", ["ber", "blocking", "slo"])
def test_an_examples_commented_lines_work_when_uncommented(load, monkeypatch, name):
    monkeypatch.setenv("SLACK_APPRISE_URL", "slack://a/b/c")
    text = re.sub(r".*url: sqlite.*\n", "", (ROOT / f"config/{name}.yaml").read_text())
    settings = load(re.sub(r"(?m)^( +)# (?=[- ]*\w+: )", r"\1", text))
    assert [receiver.kind for receiver in settings.receivers] == ["alertmanager", "webhook", "apprise"]
    assert all(source.url.startswith("postgresql://") for source in settings.sources.values())


def test_the_manual_has_a_row_for_every_key_and_no_other():
    schema = json_schema()
    shapes = {shape["title"]: set(shape["properties"]) for shape in (schema, *schema["definitions"].values())}
    sections = (ROOT / "docs/configuration.md").read_text().split("\n## ")
    rows = {text.partition("\n")[0]: set(re.findall(r"(?m)^\| `([\w.]+)` \|", text)) for text in sections}
    keys = (ROOT / "docs/maintenance.md").read_text().partition("\n## Keys\n")[2].partition("\n## ")[0]
    assert set(re.findall(r"(?m)^\| `(\w+)` \|", keys)) == shapes.pop("Maintenance")
    assert rows["Top level"] == shapes.pop("Config")
    assert rows["Receivers"] == shapes.pop("Receiver") | {f"basic_auth.{k}" for k in shapes.pop("BasicAuth")}
    assert {title: rows[f"{title}s"] for title in shapes} == shapes
