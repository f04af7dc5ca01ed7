"""Opens the right type of source for each source's settings."""

from collections.abc import Mapping

from rarewatch.settings import Settings, SourceSettings
from rarewatch.sources.base import Source


def open_source(settings: SourceSettings) -> Source:
    """Raises SourceError for a bad address or a missing driver. It does not connect."""
    from rarewatch.sources.sql.database import Database

    return Database(settings)


def open_sources(
    settings: Settings, known: Mapping[SourceSettings, Source] | None = None
) -> dict[SourceSettings, Source]:
    """Open every source that a monitor uses. Those in `known` are open already, and are used again."""
    used = {settings.sources[monitor.source] for monitor in settings.monitors.values()}
    return {each: (known or {}).get(each) or open_source(each) for each in used}
