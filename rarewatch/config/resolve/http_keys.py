"""Checks the headers and credentials of a receiver, or of a source that is read over HTTP."""

import os
import re

from rarewatch.config.problems import Keys, Problems
from rarewatch.config.schema.models import ReceiverModel, SourceModel
from rarewatch.http_access import HttpAccess


def check_http_keys(model: ReceiverModel | SourceModel, keys: Keys, problems: Problems) -> None:
    _check_headers(model, keys, problems)
    _check_authentication(model, keys, problems)


def check_http_files(access: HttpAccess, keys: Keys, problems: Problems) -> None:
    files = {
        ("bearer_token_file",): access.bearer_token_file,
        ("ca_file",): access.ca_file,
        ("basic_auth", "password_file"): access.basic_auth.password_file if access.basic_auth else None,
    }
    for place, file in files.items():
        if file and not (os.access(file, os.R_OK) and not file.is_dir()):
            hint = "check its permissions and its path, which starts at the config's folder"
            problems.add((*keys, *place), f"no readable file is there; {hint}")


def _check_headers(model: ReceiverModel | SourceModel, keys: Keys, problems: Problems) -> None:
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


def _check_authentication(model: ReceiverModel | SourceModel, keys: Keys, problems: Problems) -> None:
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
