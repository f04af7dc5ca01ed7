"""Confidence limits by a monitor's settings."""

import numpy as np

from rarewatch.monitoring.series.counts import Counts, Floats
from rarewatch.settings import Monitor, Window
from rarewatch.stats.limits import interval


def limits(monitor: Monitor, window: Window, failures: Counts, trials: Counts) -> tuple[Floats, Floats]:
    lower, upper = interval(
        failures, trials, monitor.confidence, window.method, monitor.one_sided, monitor.burst
    )
    return np.asarray(lower), np.asarray(upper)
