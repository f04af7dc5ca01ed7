"""Checks the entries of `notify` at load, because a mistake would otherwise show only when an alert fires."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Literal

from rarewatch.config.problems import Keys, Problems, closest
from rarewatch.config.resolve.http_keys import check_http_keys
from rarewatch.config.resolve.locations import resolve_path
from rarewatch.config.resolve.names import label_name_problem
from rarewatch.config.schema.models import ReceiverModel
from rarewatch.http_access import http_url_problem, remember_http_secrets, remember_url_password
from rarewatch.redaction import remember_secret
from rarewatch.settings import BasicAuth, Receiver

_KINDS: tuple[Literal["alertmanager", "webhook", "apprise"], ...] = ("alertmanager", "webhook", "apprise")
_HTTP_KEYS = ("headers", "basic_auth", "bearer_token_file")


def resolve_receiver(
    model: ReceiverModel, alert_labels: Collection[str], folder: Path, keys: Keys, problems: Problems
) -> Receiver:
    """Check one entry and build its settings. `alert_labels` holds every label that an alert can have."""
    kinds = [kind for kind in _KINDS if getattr(model, kind) is not None]
    if not kinds and problems.sound(keys, *_KINDS):
        problems.note(keys, "names no receiver; add alertmanager, webhook or apprise with its URL")
    for extra in kinds[1:]:
        problems.add((*keys, extra), f"this entry is already for {kinds[0]}; start another with `- `")
    kind = kinds[0] if kinds else "webhook"
    urls = tuple(url.strip() for url in getattr(model, kind) or ())
    if kinds:
        _check_urls(kind, urls, (*keys, kind), problems)
    for key in _HTTP_KEYS:
        if kind == "apprise" and key in model.model_fields_set:
            problems.add((*keys, key), "does not apply to apprise; put its options in the Apprise URL")
    _check_match(model, alert_labels, keys, problems)
    check_http_keys(model, keys, problems)

    def path(text: str | None) -> Path | None:
        return resolve_path(text, folder) if text else None

    auth = model.basic_auth
    receiver = Receiver(
        kind=kind,
        urls=urls,
        match=model.match,
        headers={name: value.strip() for name, value in model.headers.items()},
        basic_auth=BasicAuth(auth.username, auth.password, path(auth.password_file)) if auth else None,
        bearer_token_file=path(model.bearer_token_file),
        ca_file=path(model.ca_file),
    )
    _remember_secrets(receiver)
    return receiver


def _check_urls(kind: str, urls: Sequence[str], keys: Keys, problems: Problems) -> None:
    if not urls:
        problems.add(keys, "the list is empty; give a URL, or remove the entry")
    seen = set()
    for index, url in enumerate(urls):
        if url.rstrip("/") in seen:
            problem: str | None = "this URL is listed twice; keep one"
        elif kind != "apprise":
            problem = http_url_problem(url)
        elif not re.match(r"[A-Za-z0-9]+://", url):
            problem = "not an Apprise URL; write it as slack://..., pagerduty://... or mailtos://..."
        else:
            problem = None
        seen.add(url.rstrip("/"))
        if problem and problems.sound(keys, index):
            problems.add((*keys, index) if len(urls) > 1 else keys, problem)


def _check_match(model: ReceiverModel, alert_labels: Collection[str], keys: Keys, problems: Problems) -> None:
    for name in model.match:
        if problem := label_name_problem(name):
            problems.add((*keys, "match", name), problem)
        elif name not in alert_labels and (meant := closest(name, alert_labels, cutoff=0.8)):
            problems.add((*keys, "match", name), f"no alert has this label; did you mean {meant}?")


def _remember_secrets(receiver: Receiver) -> None:
    for url in receiver.urls:
        remember_url_password(url)
        if receiver.kind != "alertmanager" and "://" in url:
            remember_secret(url)
    remember_http_secrets(receiver)
