"""The mistakes found in a file, gathered so that one run reports them all."""

import re
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import NoReturn

from rarewatch.errors import RarewatchError

Keys = tuple[str | int, ...]
"""The way to a value: mapping keys and list positions."""

MOST_PROBLEMS = 200


class ConfigError(RarewatchError):
    """One mistake a line, each as `file:line: key.path: problem; hint`."""


class Problems:
    """Keeps only the first problem of a value, because later ones follow from it."""

    def __init__(self, path: Path, line_of: Callable[..., int]) -> None:
        self._path = path
        self.line_of = line_of
        self._found: dict[tuple[int, str], None] = {}
        self._unsound: set[Keys] = set()
        self._holding_unsound: set[Keys] = set()

    def add(self, keys: Keys, *texts: str) -> None:
        if texts and not self._within_unsound(keys):
            self.set_aside(keys)
            for text in texts:
                self.note(keys, text)

    def note(self, keys: Keys, text: str, line: int | None = None) -> None:
        """Record a problem that leaves the value at `keys` fit for further checks."""
        place = f"{format_keys(keys)}: " if keys else ""
        self._found[line or self.line_of(*keys), place + text] = None
        if len(self._found) >= MOST_PROBLEMS:
            raise ConfigError(f"{self._text()}\n{self._path}: stopped after {MOST_PROBLEMS} mistakes")

    def set_aside(self, keys: Keys) -> None:
        """The value is not known, so say nothing more about it."""
        self._unsound.add(keys)
        self._holding_unsound.update(keys[:length] for length in range(len(keys)))

    def sound(self, parent: Keys, *names: str | int) -> bool:
        """Whether a check may rely on these values of `parent`."""
        children = [(*parent, name) for name in names]
        return not any(keys in self._holding_unsound or self._within_unsound(keys) for keys in children)

    def raise_any(self) -> None:
        if self._found:
            raise ConfigError(self._text())

    def refuse(self, keys: Keys, text: str) -> NoReturn:
        """Record a problem after which no check can go on, and raise all that were found."""
        self.note(keys, text)
        raise ConfigError(self._text()) from None

    def _within_unsound(self, keys: Keys) -> bool:
        return bool(self._unsound) and any(keys[:end] in self._unsound for end in range(len(keys) + 1))

    def _text(self) -> str:
        by_line = sorted(self._found, key=lambda found: found[0])
        return "\n".join(f"{self._path}:{line}: {text}" for line, text in by_line)


def format_keys(keys: Keys) -> str:
    """`monitors.ber.alerts[0].for`."""
    return "".join(f"[{key}]" if isinstance(key, int) else f".{_shown(key)}" for key in keys)[1:] or "-"


def _shown(key: str) -> str:
    # A missing space, as in `{password:secret}`, makes the secret a part of the key.
    start = re.split(r"[^\w.-]", key, maxsplit=1)[0][:100]
    return start if start == key else f"{start}..."


def closest(word: str, known: Iterable[str], cutoff: float = 0.7) -> str | None:
    by_lower_case = {name.lower(): name for name in known}
    matches = get_close_matches(word[:100].lower(), by_lower_case, n=1, cutoff=cutoff)
    return by_lower_case[matches[0]] if matches else None


def one_of(word: str, known: Iterable[str]) -> str:
    """A hint: the likely meaning of a wrong word, or else the choices."""
    choices = list(known)
    if match := closest(word, choices):
        return f"did you mean {match}?"
    return f"choose from {', '.join(choices[:30])}{' ...' if len(choices) > 30 else ''}"
