"""Lists the types of source, and opens the right one for each source's settings."""

from collections.abc import Mapping
from typing import Any

from rarewatch.settings import Settings, SourceSettings
from rarewatch.sources.base import Source, SourceType
from rarewatch.sources.prometheus.source_type import PrometheusSourceType
from rarewatch.sources.sql.source_type import SqlSourceType

SOURCE_TYPES: tuple[SourceType[Any], ...] = (SqlSourceType(), PrometheusSourceType())
"""Add a new type at the end. A source whose keys name no type is checked as one of the first."""


def source_type_of(settings: SourceSettings) -> SourceType[Any]:
    return next(each for each in SOURCE_TYPES if type(settings) is each.settings_class)


def open_source(settings: SourceSettings) -> Source:
    """Raises SourceError for a bad address or a missing driver. It does not connect."""
    return source_type_of(settings).open(settings)


def open_sources(
    settings: Settings, known: Mapping[SourceSettings, Source] | None = None
) -> dict[SourceSettings, Source]:
    """Open every source that a monitor uses. Those in `known` are open already, and are used again."""
    used = {settings.sources[monitor.source] for monitor in settings.monitors.values()}
    return {each: (known or {}).get(each) or open_source(each) for each in used}
