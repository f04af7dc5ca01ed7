"""The kinds of alert. To add one, write a subclass of `Condition` and list it here."""

from rarewatch.monitoring.alerts.conditions import breach, missing, stale, surge, unproven
from rarewatch.monitoring.alerts.conditions.base import Condition

CONDITIONS: dict[str, type[Condition]] = {
    "breach": breach.Breach,
    "surge": surge.Surge,
    "stale": stale.Stale,
    "missing": missing.Missing,
    "unproven": unproven.Unproven,
}
"""By the value of `when` in the config. The most urgent kind comes first, as it does on the pages."""
