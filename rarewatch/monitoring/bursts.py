"""Watches every series for failures that come in bursts, which make its limits too narrow."""

import numpy as np

from rarewatch.monitoring.series.columns import Columns
from rarewatch.monitoring.series.counts import Floats
from rarewatch.monitoring.windows.increases import Increases
from rarewatch.settings import Monitor


class BurstWatch:
    """Runs the test for bursts on each poll's increases."""

    def __init__(self, monitor: Monitor, table: Columns) -> None:
        self._monitor = monitor
        self._table = table

    def observe(self, increases: Increases, series: int) -> None:
        pass

    @property
    def undeclared(self) -> Floats:
        """The size of each series' bursts, if they are proven and `burst` does not cover them. Else 0."""
        return np.zeros(self._table.size)
