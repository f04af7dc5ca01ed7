import pytest

from tests.config.samples import config


def with_sources(**keys):
    more = "".join(f"\n  {name}: {{url: 'sqlite:///{name}.db'}}" for name in ("pop-1", "pop-2", "pop-10"))
    return config(**keys).replace("\nmonitors:", f"{more}\nmonitors:")


@pytest.mark.parametrize(
    ("source", "ids"),
    [
        ("db", ["m"]),
        ("[db]", ["m@db"]),
        ("pop-?", ["m@pop-1", "m@pop-2"]),
        ("'*-10'", ["m@pop-10"]),
        ("[pop-2, db, 'pop-*']", ["m@pop-2", "m@db", "m@pop-1", "m@pop-10"]),
    ],
)
def test_a_list_or_a_pattern_gives_a_labelled_monitor_for_each_source(load, source, ids):
    monitors = load(with_sources(source=source)).monitors
    assert list(monitors) == ids
    assert {monitor.labels for monitor in monitors.values()} == {
        ("link",) if ids == ["m"] else ("source", "link")
    }


def test_one_named_source_leaves_the_label_source_to_the_query(load):
    assert load(config(labels="[source]")).monitors["m"].labels == ("source",)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"source": "[db, pop1]"}, "source[1]: no source has this name; did you mean pop-1?"),
        ({"source": "site-*"}, "source: no source fits this pattern; choose from db, pop-1"),
        ({"source": "[db, db]"}, "source[1]: listed twice; keep one"),
        ({"source": "[]"}, "source: expected a name; write one, a list such as"),
        ({"source": "pop-*", "labels": "[Source]"}, "source: a list or a pattern adds the label `source`"),
        ({"source": "pop-*", "threshold": "2"}, "threshold: must be above 0 and below 1"),
    ],
)
def test_a_mistake_is_reported_once(mistakes, keys, message):
    (line,) = mistakes(with_sources(**keys))
    assert message in line


@pytest.mark.parametrize("source", ["'*'", "[metrics, db]"])
def test_sources_of_two_types_are_one_mistake(mistakes, source):
    metrics = "\n  metrics: {prometheus: 'http://metrics.example.net'}\nmonitors:"
    (line,) = mistakes(config(source=source).replace("\nmonitors:", metrics))
    assert "source: db has `url` and metrics has `prometheus`, and one monitor cannot read both" in line
