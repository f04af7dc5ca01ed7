"""The config keys and settings of a Prometheus source. This module imports no HTTP client."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from rarewatch.http_access import http_url_problem, remember_http_secrets, remember_url_password
from rarewatch.settings import ROLES, TARGET, BasicAuth, Kind, Monitor, SourceSettings
from rarewatch.sources.base import ConfigValues, Finding, KeyProblem, Source, SourceType
from rarewatch.sources.prometheus.selectors import Selector, parse_selector

_TENANT_HEADERS = ("x-scope-orgid", "thanos-tenant", "accountid", "projectid")
_FILTER_PARAMETERS = ("extra_label", "extra_filters", "extra_filters[]", "namespace", "tenant")


@dataclass(frozen=True)
class PrometheusSettings(SourceSettings):
    """Where a server with Prometheus's query API is, and how to log in to it."""

    url: str = field(repr=False)
    """What stands before `/api/v1/query`."""
    headers: Mapping[str, str] = field(default_factory=dict, repr=False, hash=False)
    basic_auth: BasicAuth | None = None
    bearer_token_file: Path | None = None
    ca_file: Path | None = None


class Selection(NamedTuple):
    """What `Monitor.query` holds for this type of source."""

    selectors: dict[str, Selector]
    """Two of `ROLES`, in that order."""
    labels: tuple[str, ...]
    """The monitor's labels, by the names that the server has for them."""

    @property
    def names_different_jobs(self) -> bool:
        first, second = (selector.value_of("job") for selector in self.selectors.values())
        return bool(first and second and first != second)

    @classmethod
    def of(cls, monitor: Monitor) -> "Selection":
        query = json.loads(monitor.query)
        renamed = {f"exported_{name}": name for name in query["renamed_labels"]}
        return cls(
            {role: parse_selector(query[role]) for role in ROLES if role in query},
            tuple(renamed.get(name, name) for name in monitor.labels),
        )


class PrometheusSourceType(SourceType[PrometheusSettings]):
    """The type of a source that has `prometheus`: a server whose counters monitors name with selectors."""

    settings_class = PrometheusSettings
    source_keys = ("prometheus", "headers", "basic_auth", "bearer_token_file", "ca_file")
    monitor_keys = ROLES
    fixed_kind = "counter"
    no_rows_hint = "try the selectors on the server's own page"
    renames_labels = True
    fixed_sum_over = (TARGET,)
    refused_monitor_keys = MappingProxyType(
        {
            "sum_over": "every label that is not in `labels` is summed away already",
            "recount": "the next sample of a counter makes up for a late one",
            "silent_after": "`stale` fires when the samples stop",
        }
    )

    @property
    def required_monitor_keys(self) -> tuple[str, ...]:
        return ()

    @property
    def monitor_key_choices(self) -> list[tuple[str, ...]]:
        return list(combinations(ROLES, 2))

    def source_problems(self, source: ConfigValues) -> Iterator[KeyProblem]:
        url = source["prometheus"]
        if problem := http_url_problem(url):
            yield "prometheus", problem
        elif ending := re.search(r"/(api/v1(/query(_range)?)?|graph|vmui)/?$", urlsplit(url).path):
            yield "prometheus", f"rarewatch adds /api/v1/query itself; leave out /{ending[1]}"
        elif urlsplit(url).username and (source["basic_auth"] or source["bearer_token_file"]):
            yield "prometheus", "holds a login, and another key gives one too; keep one"

    def monitor_problems(
        self, monitor: ConfigValues, kind: Kind, source: ConfigValues
    ) -> Iterator[KeyProblem]:
        given = [role for role in ROLES if monitor[role] != ""]
        if len(given) > 2:
            yield "successes", "follows from `failures` and `trials`; keep two of the three"
        elif len(given) < 2:
            cure = 'give two of `failures`, `successes` and `trials`, as in http_requests_total{job="api"}'
            yield "trials" if given and given != ["trials"] else "failures", f"missing; {cure}"
        selectors = []
        for role in (role for role in given if monitor[role]):
            try:
                selector = parse_selector(monitor[role])
            except ValueError as error:
                yield role, str(error)
                continue
            if problem := _bucket_problem(role, selector):
                yield role, problem
            elif selector in selectors:
                yield role, f'the same as `{given[0]}`; narrow one of them, as with code=~"5.."'
            selectors.append(selector)

    def may_return_thresholds(self, query: str) -> bool:
        return False

    def has_history(self, query: str, source: ConfigValues) -> bool:
        return True

    def query_findings(self, monitor: Monitor, settings: PrometheusSettings) -> Iterator[Finding]:
        for role, selector in Selection.of(monitor).selectors.items():
            if re.search(r":(i?rate|increase|ratio|sum)[^:]*$", selector.name):
                yield Finding(
                    "recorded_series",
                    f"`{role}` names {selector.name}, which looks like a recording rule. A rate is no "
                    "running total, and a sum hides restarts. Name the counters that the rule reads.",
                )

    def build_settings(self, name: str, source: ConfigValues, folder: Path) -> PrometheusSettings:
        settings = PrometheusSettings(
            name,
            source["prometheus"],
            {header: value.strip() for header, value in source["headers"].items()},
            BasicAuth(**source["basic_auth"]) if source["basic_auth"] else None,
            source["bearer_token_file"],
            source["ca_file"],
        )
        remember_url_password(settings.url)
        remember_http_secrets(settings)
        return settings

    def address(self, settings: PrometheusSettings) -> str:
        if http_url_problem(settings.url):
            return ""
        url = urlsplit(settings.url)
        # Another tenant has other counters. The path, a header or a parameter may name it, and may be secret.
        headers = ((name.lower(), value) for name, value in settings.headers.items())
        tenant = [
            url.path.rstrip("/"),
            sorted(each for each in headers if each[0] in _TENANT_HEADERS),
            sorted(each for each in parse_qsl(url.query) if each[0] in _FILTER_PARAMETERS),
        ]
        digest = hashlib.sha256(json.dumps(tenant).encode()).hexdigest()[:12]
        return f"prometheus {url.netloc.rpartition('@')[2].lower()} {digest}"

    def build_query(self, monitor: ConfigValues) -> str:
        selectors = {role: _in_one_spelling(monitor[role]) for role in ROLES if monitor[role]}
        return json.dumps(selectors | {"renamed_labels": monitor["renamed_labels"]})

    def open(self, settings: PrometheusSettings) -> Source:
        from rarewatch.sources.prometheus.source import PrometheusSource

        return PrometheusSource(settings)


def _bucket_problem(role: str, selector: Selector) -> str | None:
    if selector.name.endswith("_bucket") and not selector.on("le"):
        return 'each bucket holds the smaller ones too, so choose one; add its edge, as in le="0.5"'
    if role == "failures" and selector.name.endswith("_bucket"):
        return "a bucket counts what was at most `le`, which are the good events; give it as `successes`"
    return None


def _in_one_spelling(text: str) -> str:
    try:
        return str(parse_selector(text))
    except ValueError:
        return text
