"""Checks the entries of `notify` at load, because a mistake would otherwise show only when an alert fires."""

import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Literal

from rarewatch.config.problems import Keys, Problems, closest
from rarewatch.config.resolve.locations import http_url_problem, remember_url_password, resolve_path
from rarewatch.config.resolve.names import label_name_problem
from rarewatch.config.schema.models import ReceiverModel
from rarewatch.redaction import remember_secret
from rarewatch.settings import BasicAuth, Receiver

_KINDS: tuple[Literal["alertmanager", "webhook", "apprise"], ...] = ("alertmanager", "webhook", "apprise")
_HTTP_KEYS = ("headers", "basic_auth", "bearer_token_file")
# Shorter header values are not masked. A value such as `1` is no secret, and masking it garbles messages.
_SHORTEST_SECRET_HEADER = 4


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
    _check_headers(model, keys, problems)

    def path(text: str | None) -> Path | None:
        return resolve_path(text, folder) if text else None

    _check_authentication(model, keys, problems)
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


def check_receiver_files(receiver: Receiver, keys: Keys, problems: Problems) -> None:
    files = {
        ("bearer_token_file",): receiver.bearer_token_file,
        ("ca_file",): receiver.ca_file,
        ("basic_auth", "password_file"): receiver.basic_auth.password_file if receiver.basic_auth else None,
    }
    for place, file in files.items():
        if file and not (os.access(file, os.R_OK) and not file.is_dir()):
            hint = "check its permissions and its path, which starts at the config's folder"
            problems.add((*keys, *place), f"no readable file is there; {hint}")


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


def _check_headers(model: ReceiverModel, keys: Keys, problems: Problems) -> None:
    seen = set()
    for name, value in model.headers.items():
        place = (*keys, "headers", name)
        if not re.fullmatch(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+", name):
            problems.add(place, "not a header name; use letters, digits and `-`")
        elif name.lower() in seen:
            problems.add(place, "given twice, in another letter case; keep one")
        elif name.lower() in ("content-length", "transfer-encoding"):
            problems.add(place, "rarewatch sets this header itself; remove it")
        elif not re.fullmatch(r"[\t -~]*", value.strip()):
            problems.add(place, "a header cannot carry this value; use one line of ASCII")
        seen.add(name.lower())


def _check_authentication(model: ReceiverModel, keys: Keys, problems: Problems) -> None:
    ways: list[Keys] = [(key,) for key in ("basic_auth", "bearer_token_file") if getattr(model, key)]
    ways += [("headers", name) for name in model.headers if name.lower() == "authorization"]
    for way in ways[1:]:
        problems.add((*keys, *way), f"{ways[0][0]} sets the Authorization header already; keep one")
    if not (auth := model.basic_auth):
        return
    keys = (*keys, "basic_auth")
    if ":" in auth.username:
        problems.add((*keys, "username"), "cannot hold a colon; give the password as `password`")
    if auth.password is not None and auth.password_file:
        problems.add((*keys, "password_file"), "`password` is given too; keep one of the two")


def _remember_secrets(receiver: Receiver) -> None:
    for url in receiver.urls:
        remember_url_password(url)
        if receiver.kind != "alertmanager" and "://" in url:
            remember_secret(url)
    for name, value in receiver.headers.items():
        credentials = value.partition(" ")[2] if name.lower().endswith("authorization") else ""
        for secret in (value, credentials):
            if len(secret) >= _SHORTEST_SECRET_HEADER:
                remember_secret(secret)
    if receiver.basic_auth:
        remember_secret(receiver.basic_auth.password or "")
