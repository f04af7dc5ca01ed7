"""The config keys of a Prometheus source and of its monitors."""

import re

import pytest

from rarewatch.config.load import ConfigError, load_settings
from rarewatch.redaction import redact
from rarewatch.sources.prometheus.selectors import parse_selector
from rarewatch.sources.prometheus.source_type import Selection
from tests.config.samples import config


@pytest.fixture
def load(tmp_path):
    def run(db="prometheus: 'http://p:9090'", **changes):
        keys = {"kind": None, "query": None, "failures": "bad_total", "trials": "all_total"} | changes
        (tmp_path / "r.yaml").write_text(config(db=db, **keys))
        return load_settings(tmp_path / "r.yaml")

    return run


def only_mistake(load, **changes):
    with pytest.raises(ConfigError) as error:
        load(**changes)
    (line,) = str(error.value).splitlines()
    return line.partition("r.yaml:")[2]


def test_a_monitor_is_a_counter_with_history(load):
    monitor = load(labels="[job, route, instance]", lag="1m", backfill="2d").monitors["m"]
    assert (monitor.kind, monitor.has_history, monitor.lag, monitor.backfill) == ("counter", True, 60, 172800)
    assert monitor.labels == ("exported_job", "route", "exported_instance")
    assert Selection.of(monitor).labels == ("job", "route", "instance")
    assert Selection.of(load(labels="[exported_job]").monitors["m"]).labels == ("exported_job",)


@pytest.mark.parametrize(
    ("selector", "cure"),
    [
        ("increase(x[5m])", "increase() estimates"),
        ("sum by (route) (rate(x[5m]))", "rate() estimates"),
        ("rate(x[$__rate_interval])", "only the selector inside it"),
        ("sum(x) by (route)", "hides their restarts"),
        ("sum without (pod) (x)", "hides their restarts"),
        ("x[5m]", "remove the [...]"),
        ("x offset 5m", "remove `offset`"),
        ("x @ 1700000000", "remove `offset` and `@`"),
        ("x + y", "__name__=~"),
        ("x - y", "the third is worked out"),
        ("x / y", "two sides of a ratio"),
        ("x or vector(0)", "counts as zero already"),
        ("x * y", "only a selector, or a number times one"),
        ("max(x)", "only a selector, or a number times one"),
        ("5", "only a selector, or a number times one"),
        ("0 * x", "the number must be"),
        ("-8 * x", "the number must be"),
        ("NaN * x", "the number must be"),
        ("histogram_quantile(0.9, x)", "give a bucket as `successes`"),
        ('x{a="1" or b="2"}', "no `or` inside a selector"),
        ("x{code=500}", "not a selector"),
        (r'x{code=~"5\d\d"}', "each backslash twice"),
        ('{__name__="x"}', "single quotes"),
        ("(" * 3000 + "x" + ")" * 3000, "too long"),
        ("x_bucket", 'add its edge, as in le="0.5"'),
        ('x_bucket{le="1"}', "give it as `successes`"),
        ("''", "is empty"),
    ],
    ids=lambda text: text[:30],
)
def test_what_is_no_selector_is_refused_with_the_cure(load, selector, cure):
    mistake = only_mistake(load, failures=selector)
    assert mistake.startswith("5: monitors.m.failures: ") and cure in mistake


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"trials": None}, "m.trials: missing; give two of"),
        ({"failures": None}, "m.failures: missing; give two of"),
        ({"failures": None, "trials": None}, "m.failures: missing; give two of"),
        ({"successes": "good_total"}, "m.successes: follows from"),
        ({"failures": "all_total{}"}, "m.trials: the same as `failures`"),
        ({"failures": None, "failure": "x"}, "did you mean failures?"),
        ({"kind": "counter"}, "m.kind: does not apply to a source with `prometheus`"),
        ({"query": "up"}, "m.query: does not apply to a source with `prometheus`"),
        ({"sum_over": "[pod]"}, "summed away already"),
        ({"recount": "1h"}, "m.recount: does not apply to a source with `prometheus`"),
        ({"silent_after": "1h"}, "m.silent_after: does not apply to a source with `prometheus`"),
        ({"threshold": None}, "or `objective: 99.9%`$"),
        ({"labels": "[le]"}, "le names a bucket"),
        ({"labels": "[job, exported_job]"}, "would both be exported_job"),
        ({"labels": "[a, a]"}, "listed twice"),
        ({"db": "prometheus: 'p:9090'"}, "db.prometheus: not an HTTP URL"),
        ({"db": "prometheus: 'http://p/api/v1/query'"}, "leave out /api/v1/query"),
        ({"db": "prometheus: 'http://p', timezone: Europe/Oslo"}, "db.timezone: does not apply"),
        ({"db": "prometheus: 'http://p', password: hunter22"}, "db.password: does not apply"),
        ({"db": "prometheus: 'http://p', headers: {'a b': c}"}, "not a header name"),
        ({"db": "prometheus: 'http://p', ca_file: absent"}, "db.ca_file: no readable file"),
        ({"db": "prometheus: 'http://p', basic_auth: {username: u, password_file: absent}"}, "no readable"),
        ({"db": "prometheus: 'http://p', basic_auth: {password: p}"}, "username: missing"),
        ({"db": "prometheus: 'http://u:p@p', basic_auth: {username: u}"}, "holds a login"),
        (
            {"db": "prometheus: 'http://p', basic_auth: {username: u}, headers: {Authorization: x}"},
            "sets the Authorization header already",
        ),
        (
            {
                "db": "url: 'sqlite:///d', headers: {a: b}",
                "kind": "counter",
                "query": "SELECT 1",
                "failures": None,
                "trials": None,
            },
            "db.headers: does not apply to a source with `url`",
        ),
        (
            {
                "db": "url: 'http://p:9090'",
                "kind": "counter",
                "query": "SELECT 1",
                "failures": None,
                "trials": None,
            },
            "write `prometheus` in place of `url`",
        ),
    ],
)
def test_a_mistake_is_reported_once(load, changes, expected):
    assert re.search(expected, only_mistake(load, **changes))


def test_an_edit_that_selects_the_same_series_keeps_the_query(load):
    def query(selector):
        return load(failures=selector).monitors["m"].query

    assert query(r"""8*x{a="1", b=~"\\d"}""") == query(r"(x{ b=~`\d`,a='1', }) * 2 * 4")
    assert len({query(each) for each in ('x{a="1"}', 'x{a="2"}', '8 * x{a="1"}')}) == 3


def test_the_address_follows_the_server_and_the_tenant_but_not_the_login(load):
    def address(keys):
        return load(db=keys).monitors["m"].source_address

    plain = "prometheus: 'http://p:9090'"
    logins = (
        "prometheus: 'https://u:secret-1@p:9090/'",
        f"{plain}, headers: {{Authorization: Bearer secret-2}}",
    )
    assert {address(each) for each in logins} == {address(plain)}
    others = (
        plain,
        "prometheus: 'http://q:9090'",
        "prometheus: 'http://p:9090/select/1'",
        f"{plain}, headers: {{X-Scope-OrgID: secret-3}}",
    )
    assert len({address(each) for each in others}) == 4
    assert "secret" not in address(others[-1]) + redact("secret-1 secret-2 secret-3")


@pytest.mark.parametrize(
    ("edge", "same", "others"),
    [
        ("1", ["1", "1.0", "1.000000", "1e+00"], ["10", "0.1", "1.5", "100", "1e+01", "110"]),
        ("0.50", ["0.5", "0.500", "5e-01"], ["0.05", "5", "0.55", "005"]),
        ("1e6", ["1000000", "1000000.0", "1e+06", "1.0E6"], ["100000", "1e+60", "1e-06"]),
        ("0.00001", ["0.00001", "1e-05", "1.0E-5"], ["1e+05"]),
        ("+Inf", ["+Inf"], ["1"]),
    ],
)
def test_a_bucket_is_found_in_any_spelling(edge, same, others):
    bucket = parse_selector(parse_selector(f'x{{le="{edge}"}}').for_server()).on("le")[0]
    assert [each for each in same + others if bucket.accepts({"le": each})] == same
