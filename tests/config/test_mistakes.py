"""One bad config for each mistake. Each must give exactly one line, with no follow-on errors."""

import re

import pytest
import yaml

from rarewatch.config.load import ConfigError, load_settings
from tests.config.samples import EVENTS_QUERY, alerts, config, receiver

HOOK = "webhook: http://h"
IN_MONITOR = [
    (config(treshold="1%", threshold=None), "treshold: unknown key; did you mean threshold?"),
    (config(Kind="events", kind=None), "Kind: unknown key; did you mean kind?"),
    (config(interval="1m"), "interval: unknown key; did you mean every?"),
    (config(colour="red"), "colour: unknown key; choose from description, source, kind"),
    (config(notify="[]"), "notify: unknown key here; it belongs at the top level"),
    (config(above="1%"), "above: unknown key here; it belongs in an alert"),
    (config(kind="gauge", lag="1s"), "kind: not a kind; choose from snapshot, events, counter"),
    (config(kind="event", query=EVENTS_QUERY), "kind: not a kind; did you mean events?"),
    (config(source="dbs"), "source: no source has this name; did you mean db?"),
    (config(query="''"), "query: is empty"),
    (config(query="SELECT 1; SELECT 2"), "query: the query holds more than one statement"),
    (config(query="SELECT 1", kind="events"), "query: an events query counts one slice"),
    (config(query="SELECT :start, :end", kind="events"), "query: SQLite compares times as text"),
    (config(query=EVENTS_QUERY, kind="snapshot"), "query: only `kind: events` and `kind: counter` fill in"),
    (config(query="SELECT :start_epoch"), "query: a query on a table of readings reads one slice"),
    (config(threshold=""), "threshold: has no value"),
    (config(threshold="[1%]"), "threshold: expected one value, found a list"),
    (config(threshold="5"), "threshold: must be above 0 and below 1"),
    (config(objective="99%"), "objective: says the same as `threshold`"),
    (config(objective="99.9", threshold=None), "objective: must be above 0 and below 1"),
    (config(confidence="0.05"), "confidence: under 50%"),
    (config(every="30", windows="[10s]", stale_after="5s"), "every: a duration needs a unit"),
    (config(every="500ms"), "every: too short"),
    (config(every="0s"), "every: must be longer than 0s"),
    (config(every="1h"), "every: the default window of 1h is shorter than two polls of 1h"),
    (config(every="${RW_UNSET}"), "every: the environment variable RW_UNSET is not set"),
    (config(description="${a b}"), "description: `${` starts no variable"),
    (config(stale_after="30s"), "stale_after: the monitor would go stale between polls"),
    (config(windows="[59s]"), "windows[0]: 59s is shorter than two polls of 30s"),
    (config(windows="[0s]"), "windows[0]: 0s is shorter than two polls"),
    (config(windows="[1h, 60m]"), "windows[1]: 60m is the same window as 1h"),
    (config(windows="[day, Day]"), "windows[1]: day is the same window as day"),
    (config(windows="[year]", alerts="[{when: breach, window: 1d}]"), "windows[0]: not a window"),
    (config(windows="[snapshot]"), "windows[0]: only `kind: snapshot` has this window"),
    (config(windows="[]"), "windows: the list is empty"),
    (config(windows="1h"), "windows: expected a list"),
    (config(windows=[f"{i}h" for i in range(1, 18)]), "windows: the list is too long; keep at most 16"),
    (config(windows="[1h]", kind="snapshot"), "windows: does not apply to `kind: snapshot`"),
    (config(wrap="64", kind="snapshot"), "wrap: does not apply to `kind: snapshot`"),
    (config(lag="1m"), "lag: does not apply to `kind: counter`; remove it, or use `kind: events`"),
    (config(backfill="1d"), "backfill: does not apply to `kind: counter`"),
    (config(max_rate="100 Gbit"), "max_rate: not a number of trials a second above 0; write 10e9, 10G"),
    (config(max_rate="0"), "max_rate: not a number of trials a second above 0"),
    (config(max_rate="1G", kind="snapshot"), "max_rate: does not apply to `kind: snapshot`"),
    (config(ceiling="off"), "ceiling: not a ceiling; write the whole number at which the counter sticks"),
    (config(ceiling="0"), "ceiling: not a ceiling"),
    (config(ceiling="255", kind="snapshot"), "ceiling: does not apply to `kind: snapshot`"),
    (config(recount="1h"), "recount: does not apply to `kind: counter`; remove it, or use `kind: events`"),
    (config(silent_after="1h"), "silent_after: does not apply to `kind: counter`"),
    (config(silent_after="off", kind="snapshot"), "silent_after: not a duration; write one such as 15m"),
    (config(silent_after="0s", kind="snapshot"), "silent_after: must be longer than 0s; write never"),
    (
        config(silent_after="10s", kind="snapshot"),
        "silent_after: a silence shorter than a poll cannot be seen",
    ),
    (config(gone_after="5"), "gone_after: a duration needs a unit"),
    (config(wrap="16"), "wrap: not a counter width; choose from 32, 53, 64"),
    (config(method="wilson"), "method: wilson has no guaranteed coverage"),
    (config(method="normal"), "method: normal has no guaranteed coverage"),
    (config(method="empirical"), "method: empirical has no guaranteed coverage"),
    (config(method="exakt"), "method: not a method; did you mean exact?"),
    (config(burst="16", method="exact"), "burst: `method: exact` cannot allow for bursts"),
    (config(burst="0"), "burst: not a whole number"),
    (config(one_sided="maybe"), "one_sided: not true or false"),
    (config(timezone="europe/oslo"), "timezone: not a time zone; did you mean Europe/Oslo?"),
    (config(timezone="../x"), "timezone: not a time zone; write its IANA name"),
    (config(labels="[Job]"), "labels[0]: job is a label that Prometheus reserves; rename it here and in"),
    (config(labels="[window]"), "labels[0]: window is a label that rarewatch sets"),
    (config(labels="[a, TIME]"), "labels[1]: time is a column that rarewatch reads"),
    (config(labels="[__a]"), "labels[0]: Prometheus reserves names that start with __"),
    (config(labels="[a-b]"), "labels[0]: Prometheus refuses this name"),
    (config(labels=f"[{'a' * 101}]"), "labels[0]: the name is too long; use at most 100"),
    (config(labels="[a, A]"), "labels[1]: a is listed twice"),
    (config(labels="{a: b}"), "labels: expected a list"),
    (config(alerts=""), "alerts: has no value"),
    (config(alerts="recomended"), "alerts[0]: expected keys and values; write `- when: breach`, or the word"),
    (config(alerts="[null]"), "alerts[0]: expected keys and values"),
    (config(alerts="recommended", labels="[overflow]"), "alerts[0]: its `limit` needs the label `overflow`"),
    (config(alerts="[recommended, {when: surge}]"), "alerts[1]: has the same labels as alerts[0]"),
    (config(burst="any"), "burst: limits need a largest size for bursts"),
    (config(alerts="[breach]"), "alerts[0]: expected keys and values"),
]
IN_ALERT = [
    (alerts("window: 1h"), "when: missing"),
    (alerts("when: breached, above: 1%"), "when: not an alert; did you mean breach?"),
    (alerts("when: breach, window: 2h"), "window: the monitor has no such window; choose from 1h"),
    (alerts("when: stale, window: 1h"), "window: applies to breach and unproven, not to stale"),
    (alerts("when: breach, above: 1%"), "above: applies to surge, not to breach"),
    (alerts("when: breach, false_alarm_every: 1y"), "false_alarm_every: applies to surge"),
    (alerts("when: surge, false_alarm_every: 30s"), "false_alarm_every: shorter than two polls"),
    (alerts("when: surge", kind="snapshot"), "when: surge needs each poll's increase"),
    (alerts("when: surge, above: x5"), "above: not a multiple of the threshold; write a number above 0"),
    (alerts("when: surge, above: 0x"), "above: not a multiple of the threshold"),
    (alerts("when: surge, above: 1000x"), "above: this multiple of the threshold is 100% or more"),
    (alerts("when: surge, burst: 16"), "burst: can only be `any`; a size belongs in the monitor's own"),
    (alerts("when: breach, burst: any"), "burst: applies to surge, not to breach"),
    (alerts("when: breach, until: compliant"), "until: can only be `recovered`"),
    (alerts("when: surge, until: recovered"), "until: applies to breach, not to surge"),
    (alerts("when: breach, limit: 0"), "limit: not a whole number from 1"),
    (alerts("when: stale, limit: 3"), "limit: applies to breach, surge and unproven, not to stale"),
    (alerts("when: breach, for: soon"), "for: not a duration"),
    (
        alerts("when: breach, severity: page"),
        "severity: unknown key here; it belongs under the alert's `labels`",
    ),
    (alerts("when: breach, labels: {monitor: a}"), "labels.monitor: rarewatch sets this label itself"),
    (alerts("when: breach, labels: {link: a}"), "labels.link: would overwrite the series' own label"),
    (alerts("when: breach, labels: {severity: ''}"), "labels.severity: is empty"),
    (alerts(f"when: breach, labels: {{a: {'x' * 1025}}}"), "labels.a: longer than 1,024 characters"),
    (alerts("when: breach, labels: {a: “b”}"), "labels.a: curly quotes are not quotes"),
    (alerts("when: breach, annotations: {run-book: a}"), "annotations.run-book: Prometheus refuses"),
]
IN_RECEIVER = [
    (receiver("match: {}"), ": names no receiver"),
    (receiver("slack: x"), ".slack: unknown key; did you mean apprise?"),
    (receiver(f"{HOOK}, apprise: 'a://b'"), ".apprise: this entry is already for webhook"),
    (receiver("alertmanager: am:9093"), ".alertmanager: not an HTTP URL"),
    (receiver("alertmanager: []"), ".alertmanager: the list is empty"),
    (receiver("alertmanager: [http://a, http://a/]"), ".alertmanager[1]: this URL is listed twice"),
    (receiver("alertmanager: 'http://a,http://b'"), ".alertmanager: holds a space or more than one URL"),
    (receiver("webhook: http://h:port"), ".webhook: cannot find the host and port"),
    (receiver("webhook: {url: x}"), ".webhook: expected a list"),
    (receiver("apprise: slack"), ".apprise: not an Apprise URL"),
    (receiver("apprise: a://b, headers: {a: b}"), ".headers: does not apply to apprise"),
    (receiver(f"{HOOK}, match: {{severty: page}}"), ".match.severty: no alert has this label; did you mean"),
    (receiver(f"{HOOK}, headers: {{a b: c}}"), ".headers.a...: not a header name"),
    (receiver(f"{HOOK}, headers: {{a: b, A: c}}"), ".headers.A: given twice"),
    (receiver(f'{HOOK}, headers: {{a: "b\\nc: d"}}'), ".headers.a: a header cannot carry this value"),
    (receiver(f"{HOOK}, headers: {{Content-Length: 1}}"), ".headers.Content-Length: rarewatch sets this"),
    (receiver(f"{HOOK}, ca_file: absent.pem"), ".ca_file: no readable file is there"),
    (receiver(f"{HOOK}, basic_auth: {{password: p}}"), ".basic_auth.username: missing"),
    (receiver(f"{HOOK}, basic_auth: {{username: 'u:p'}}"), ".basic_auth.username: cannot hold a colon"),
    (
        receiver(f"{HOOK}, basic_auth: {{username: u, password: p, password_file: f}}"),
        ".basic_auth.password_file: `password` is given too",
    ),
    (
        receiver(f"{HOOK}, basic_auth: {{username: u}}, bearer_token_file: f"),
        ".bearer_token_file: basic_auth sets the Authorization header already",
    ),
]
ELSEWHERE = [
    ("# nothing\n", "1: the file is empty; `rarewatch init` writes a starter"),
    ("- a\n", "1: the file has no `sources:` and `monitors:`"),
    ("sources: {a: {url: 'sqlite:///a'}}", "1: monitors: missing"),
    ("sources: {a: {url: 'sqlite:///a'}}\nmonitors: {}", "2: monitors: is empty"),
    ("sources: {a: {url: 'sqlite:///a'}}\nmonitors:\n- a: b", "2: monitors: expected keys and values"),
    (config("  other:"), "10: monitors.other: expected keys and values"),
    (config(kind=None), "4: monitors.m.kind: missing; add it (counter for running totals"),
    (config(threshold=None), "4: monitors.m.threshold: missing; add `threshold: 0.1%`"),
    (config("    kind: events"), "10: monitors.m.kind: duplicate key, first given on line 6"),
    (config().replace("  m:", "  a/b:"), "4: monitors.a...: not a usable name"),
    (config().replace("  m:", "  ..:"), "4: monitors...: not a usable name"),
    (config(source="é").replace("  db:", "  é:"), "2: sources.é: not a usable name"),
    (alerts("when: breach", "when: breach, window: 1h, for: 5m"), "7: monitors.m.alerts[1]: has the same"),
    (alerts("when: surge", "when: surge, labels: {severity: critical}"), "7: monitors.m.alerts[1]: has the"),
    (config(db="timeout: 1s"), "2: sources.db.url: missing"),
    (config(db="url: d.db"), "2: sources.db.url: not a database URL"),
    (
        config(db="url: mysql://h, password: a, password_file: b"),
        "2: sources.db.password_file: `password` is",
    ),
    (config(db="url: mysql://h, timeout: 2d"), "2: sources.db.timeout: too long"),
    (config("listen: 9817"), "10: listen: not an address"),
    (config("state: mysql://h/d"), "10: state: state is kept in SQLite or PostgreSQL"),
    (config("state: ':memory:'"), "10: state: state must outlive the process"),
    (config("state: postgresql://u:p"), "10: state: cannot find the host and port"),
    (config("state: sqlite:///s.db?mode=ro"), "10: state: a SQLite state takes no options"),
    (config("state: host=h dbname=d"), "10: state: neither a path nor a URL"),
    (config("external_url: example.net"), "10: external_url: not an HTTP URL"),
    (config("external_url: https://u:p@h"), "10: external_url: goes into every alert's link"),
    (config("notify: {webhook: http://h}"), "10: notify: expected a list"),
]
CASES = [
    *((text, f"5: monitors.m.{message}") for text, message in IN_MONITOR),
    *((text, f"6: monitors.m.alerts[0].{message}") for text, message in IN_ALERT),
    *((text, f"11: notify[0]{message}") for text, message in IN_RECEIVER),
    *ELSEWHERE,
]


@pytest.mark.parametrize(("text", "message"), CASES, ids=[message for _, message in CASES])
def test_a_mistake_is_reported_once_with_its_line_key_and_hint(mistakes, text, message):
    (mistake,) = mistakes(text)
    assert mistake.startswith(f"r.yaml:{message}")
    assert "; " in mistake


def test_shape_errors_and_cross_checks_come_together_in_line_order(mistakes):
    text = config(
        "    burst: 2\nlisten: here\nnotify:\n- webhook: nowhere",
        source="other",
        burst="many",
        windows="[10s]",
        alerts="[{when: never}, {when: breach, window: 2h}]",
    )
    assert [": ".join(mistake.split(": ")[:2]) for mistake in mistakes(text)] == [
        "r.yaml:5: monitors.m.source",
        "r.yaml:6: monitors.m.burst",
        "r.yaml:7: monitors.m.windows[0]",
        "r.yaml:8: monitors.m.alerts[0].when",
        "r.yaml:8: monitors.m.alerts[1].window",
        "r.yaml:13: monitors.m.burst",
        "r.yaml:14: listen",
        "r.yaml:16: notify[0].webhook",
    ]


def test_a_missing_file_points_to_init_and_a_folder_is_named(tmp_path):
    with pytest.raises(ConfigError, match=r"no such file.*rarewatch init"):
        load_settings(tmp_path / "absent.yaml")
    with pytest.raises(ConfigError, match="Is a directory"):
        load_settings(tmp_path)


JUNK = [
    None,
    "",
    "0",
    "surge",
    "snapshot",
    "${",
    "\0",
    "http://[",
    "~x/y",
    "²",
    [],
    [None],
    [[]],
    {},
    {"": None},
]
FULL = config(
    "state: s\nexternal_url: http://h\n"
    "notify: [{webhook: [http://h], match: {a: b}, headers: {a: b}, "
    "basic_auth: {username: u}, ca_file: r.yaml}]",
    db="url: mysql://h, password_file: p",
    windows="[1h]",
    timezone="UTC",
    alerts="[{when: breach, window: 1h, labels: {a: b}}]",
)


def places(data, keys=()):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        yield (*keys, key)
        if isinstance(value, dict | list):
            yield from places(value, (*keys, key))


@pytest.mark.parametrize("keys", list(places(yaml.safe_load(FULL))), ids=str)
def test_junk_anywhere_loads_or_gives_placed_mistakes(load, keys):
    for junk in JUNK:
        data = parent = yaml.safe_load(FULL)
        for key in keys[:-1]:
            parent = parent[key]
        parent[keys[-1]] = junk
        try:
            assert load(yaml.safe_dump(data)).monitors
        except ConfigError as error:
            assert all(re.search(r"r\.yaml:\d+: .+: .+; .+", line) for line in str(error).splitlines())


@pytest.mark.parametrize(
    ("source", "problem"),
    [
        ("url: mysql://h/d, timezone: Europe/Olso", "not a time zone; did you mean Europe/Oslo?"),
        ("url: mysql://h/d, timezone: +05:30", "an offset is in whole hours"),
        ("url: clickhouse://h/d, timezone: Europe/Oslo", "clickhouse is always read in UTC; remove the key"),
        ("url: hive://h/d, timezone: Europe/Oslo", "spark is always read in UTC"),
        ("url: trino://h/d, timezone: Europe/Oslo", "trino is always read in UTC"),
    ],
)
def test_a_timezone_that_a_source_cannot_keep_is_refused(mistakes, source, problem):
    (mistake,) = mistakes(config(db=source))
    assert mistake.startswith(f"r.yaml:2: sources.db.timezone: {problem}")


def test_a_sqlite_query_that_would_ignore_the_timezone_is_refused(mistakes, load):
    source = "url: sqlite:///d.db, timezone: Europe/Oslo"
    query = "SELECT 1 WHERE unixepoch(ts) >= :start_epoch AND unixepoch(ts) < :end_epoch"
    (mistake,) = mistakes(config(db=source, kind="events", query=query))
    assert "write `unixepoch(ts) >= unixepoch(:start) AND" in mistake
    assert load(config(db=source, kind="events", query=EVENTS_QUERY)).monitors["m"].query == EVENTS_QUERY
