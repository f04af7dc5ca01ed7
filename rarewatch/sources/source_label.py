"""Adds the label `source` to what a monitor on many sources reads. No source needs to know of it."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from rarewatch.settings import Monitor, SourceSettings
from rarewatch.sources.base import Finding, Source, Span

if TYPE_CHECKING:
    from rarewatch.monitoring.readings import Key, Readings


def with_source_label(source: Source, monitor: Monitor) -> Source:
    return _LabelledSource(source) if monitor.source_count else source


def without_source_label(monitor: Monitor) -> Monitor:
    """The monitor as its source must see it."""
    return replace(monitor, labels=monitor.labels[1:], source_count=0) if monitor.source_count else monitor


@dataclass(frozen=True)
class _LabelledSource:
    """A source whose name is put before the labels of each series."""

    _source: Source

    @property
    def settings(self) -> SourceSettings:
        return self._source.settings

    def read(
        self, monitor: Monitor, span: Span | None = None, keep: "Container[Key] | None" = None
    ) -> "Readings":
        own = None if keep is None else _KeysOfSource(monitor.source, keep)
        return _labelled(self._source.read(without_source_label(monitor), span, own), monitor.source)

    def examine(
        self, monitor: Monitor, span: Span | None, now: float
    ) -> "tuple[Readings, Iterable[Finding]]":
        readings, findings = self._source.examine(without_source_label(monitor), span, now)
        return _labelled(readings, monitor.source), findings

    def complete_until(self, monitor: Monitor) -> float:
        return self._source.complete_until(without_source_label(monitor))

    def fetch(
        self, query: str, span: Span | None = None, max_rows: int | None = None
    ) -> tuple[list[str], list[Sequence[object]]]:
        names, rows = self._source.fetch(query, span, max_rows)
        return ["source", *names], [(self.settings.name, *row) for row in rows]

    def close(self) -> None:
        self._source.close()


@dataclass(frozen=True)
class _KeysOfSource:
    """Lets keys without the label be looked up among keys with it."""

    _name: str
    _labelled: "Container[Key]"

    def __contains__(self, key: object) -> bool:
        return isinstance(key, tuple) and (self._name, *key) in self._labelled


def _labelled(readings: "Readings", name: str) -> "Readings":
    rejected = [
        each if each.key is None else replace(each, key=(name, *each.key)) for each in readings.rejected
    ]
    return replace(readings, keys=[(name, *key) for key in readings.keys], rejected=rejected)
