"""Runs the daemon's test for bursts over whole histories, and uses hindsight to rule out incidents."""

from typing import NamedTuple

import numpy as np

from rarewatch.monitoring.bursts import spike_memory
from rarewatch.monitoring.series.counts import Floats, Indexes, Mask
from rarewatch.replay.totals import Samples
from rarewatch.settings import Monitor
from rarewatch.stats import bursts

_AROUND = 10
"""The samples on each side of a spike that show what the rate was at the time."""
_USUAL = 0.2
"""A stretch has an unusual rate if the mean rank of its rates, from 0 to 1, is this far from the middle."""
_RAISED = 0.8
"""A rate is high if it is over this share of the history's rates."""
_TOWERS = 4
"""How many times the usual range of a moving rate a spike must stand over its neighbours."""
_STEADY = 0.2
"""The most correlation that a steady series has from one sample to the next but one."""
_THROUGHOUT = 0.75
_LEAST_SPREAD = 0.1
"""Spikes that all lie within less than this share of a history are taken for one incident."""


class Spikes(NamedTuple):
    """The separate spikes of a series that fails the test."""

    places: Indexes
    """In the series' samples."""
    sizes: Floats


def recurring_spikes(own: Samples, monitor: Monitor, series: int) -> Spikes | None:
    """From the samples of one series, in time order. None if they do not fail the test."""
    if len(own.time) < 3:
        return None
    failures, trials = (np.array([c[:-2], c[1:-1], c[2:]]) for c in (own.failures, own.trials))
    evidence = bursts.log_evidence(failures, trials, monitor.burst)
    # Rows may come more often than polls, and each is one more chance of a false proof.
    spacing = max(own.time[-1] - own.time[0], monitor.every) / len(own.time)
    level = bursts.proof_level(series, min(monitor.every, spacing))
    if evidence[evidence > 0].sum() < level:
        return None
    if not (found := _flagged_spikes(evidence, own.time[1:-1], level, spike_memory(monitor))):
        return None
    sizes = bursts.spike_size(failures[:, found], trials[:, found], monitor.burst)
    return Spikes(np.array(found) + 1, sizes)


def burst_size(own: Samples, spikes: Spikes) -> float | None:
    """The usual size of the spikes. None if they are the ups and downs of incidents, or of a drift."""
    rates = own.failures / own.trials
    _, which, ties = np.unique(rates, return_inverse=True, return_counts=True)
    ranks = (ties.cumsum() - ties / 2)[which] / len(rates)
    calm = np.abs(_smoothed(ranks)[spikes.places] - 0.5) < _USUAL
    calm &= ~_in_raised_run(rates)[spikes.places]
    places = spikes.places[calm]
    if len(places) < bursts.SPIKES or np.ptp(places) < _LEAST_SPREAD * len(rates):
        return None
    # A slow swing of the rate does not explain spikes that come all through the history.
    only_swings = np.ptp(places) >= _THROUGHOUT * len(rates) and all(
        is_steady(values - _smoothed(values)) for values in (ranks, rates)
    )
    if not (is_steady(ranks) or only_swings):
        # The rate moves too. Spikes are then only taken for bursts if they tower over its moves.
        levels = [np.median(part) for part in np.array_split(rates, len(rates) // _AROUND)]
        heights = rates[places] - np.maximum(rates[places - 1], rates[places + 1])
        if np.median(heights) <= _TOWERS * np.ptp(np.percentile(levels, [25, 75])):
            return None
    return float(np.median(spikes.sizes[calm]))


def is_steady(values: Floats) -> bool:
    """Whether a value says little of the next but one. A burst may straddle two polls, but not three."""
    centred = values - values.mean()
    return bool(centred[2:] @ centred[:-2] < _STEADY * (centred @ centred))


def _in_raised_run(rates: Floats) -> Mask:
    """The samples among three high ones in a row. That is an incident, as a burst touches at most two."""
    raised = rates > np.quantile(rates, _RAISED)
    starts = raised[:-2] & raised[1:-1] & raised[2:]
    return np.convolve(starts, np.ones(3)) > 0


def _smoothed(values: Floats) -> Floats:
    """The mean of the values around each."""
    kernel = np.ones(2 * _AROUND + 1)
    return np.asarray(np.convolve(values, kernel, "same") / np.convolve(np.ones(len(values)), kernel, "same"))


def _flagged_spikes(evidence: Floats, times: Floats, level: float, memory: float) -> list[int]:
    """What `BurstWatch` does for all series in one poll, done for one series in all its polls.

    It counts spikes as separate more readily, so that a short history will do. `burst_size` checks them.
    """
    scores, proves = [0.0] * bursts.PHASES, np.zeros(len(evidence), dtype=bool)
    weighed = np.flatnonzero(evidence)
    for at, more in zip(weighed.tolist(), evidence[weighed].tolist(), strict=True):
        score = max(scores[at % bursts.PHASES] + more, 0.0)
        proves[at] = score >= level
        scores[at % bursts.PHASES] = 0.0 if score >= level else score

    spikes, flagged = np.flatnonzero(bursts.is_spike(evidence, proves, level)), []
    for spell in np.split(spikes, np.flatnonzero(np.diff(times[spikes]) >= memory) + 1):
        counted: list[int] = spell[:1].tolist()
        for at in spell.tolist():
            if at - counted[-1] >= bursts.CALM_POLLS:
                counted.append(at)
        if len(counted) >= bursts.SPIKES and proves[spell].any():
            flagged += counted
    return flagged
