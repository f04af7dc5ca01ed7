"""Fills in `${VAR}` from the environment, after the YAML is parsed, so a value needs no escaping."""

import os
import re
from typing import Any

from rarewatch.config.problems import Keys, Problems

_REFERENCE = re.compile(r"\$\$\{|\$\{(?:(?P<name>[A-Za-z_][A-Za-z0-9_]*)(?::-(?P<default>[^${}]*))?\})?")
_SECTIONS_WITH_SECRETS = ("sources", "notify")


def fill_in_variables(data: Any, problems: Problems, required: bool, keys: Keys = ()) -> Any:
    """Return the data with its variables filled in.

    Unless `required` is set, an unset variable in a source or a receiver is left as it was typed.
    """
    if isinstance(data, dict):
        return {key: fill_in_variables(data[key], problems, required, (*keys, key)) for key in data}
    if isinstance(data, list):
        return [fill_in_variables(item, problems, required, (*keys, i)) for i, item in enumerate(data)]
    is_query = len(keys) == 3 and keys[0] == "monitors" and keys[2] == "query"
    if data is None or is_query or not keys or "${" not in data:
        return data
    return _fill_in(data, problems, required or keys[0] not in _SECTIONS_WITH_SECRETS, keys)


def _fill_in(text: str, problems: Problems, required: bool, keys: Keys) -> str:
    def value_of(reference: re.Match[str]) -> str:
        name, default = reference["name"], reference["default"]
        if reference[0] == "$${":
            return "${"
        if name is None:
            problems.note(
                keys, "`${` starts no variable; write ${NAME}, or $${ for the characters themselves"
            )
        elif default is not None:
            return os.environ.get(name) or default
        elif name in os.environ:
            return os.environ[name]
        elif required:
            problems.note(
                keys, f"the environment variable {name} is not set; set it, or write the value here"
            )
        problems.set_aside(keys)
        return reference[0]

    return _REFERENCE.sub(value_of, text)
