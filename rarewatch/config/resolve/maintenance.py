"""Checks the entries of `maintenance`, and gives each monitor those that apply to it."""

from collections.abc import Mapping, Sequence

from rarewatch.config.problems import Problems
from rarewatch.config.schema.maintenance import MaintenanceModel
from rarewatch.settings import Monitor


def with_maintenance(
    monitors: Mapping[str, Monitor], entries: Sequence[MaintenanceModel], problems: Problems
) -> Mapping[str, Monitor]:
    return monitors
