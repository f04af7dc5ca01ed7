"""The keys of an entry of `maintenance`."""

from pydantic import Field

from rarewatch.config.schema import types as s
from rarewatch.config.schema.validation import Model


class MaintenanceModel(Model):
    """Planned work, once or again and again."""

    stand_ins = (("reason", "?"),)

    reason: s.FilledText = Field(description="Why, for pages and reports.")
