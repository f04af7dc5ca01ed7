"""One snapshot as Prometheus metrics, rendered once a poll."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rarewatch.monitoring.quality import SkipReason
from rarewatch.monitoring.readings import RejectReason
from rarewatch.monitoring.series.counts import Indexes, count, rows_where
from rarewatch.monitoring.snapshot import Snapshot
from rarewatch.settings import Monitor
from rarewatch.web.metrics.gzip_chunks import Fragment
from rarewatch.web.metrics.samples import header, label_tails, label_text, render_samples, sample

FAMILIES = {
    "rarewatch_upper_bound": "Upper confidence limit of the failure rate.",
    "rarewatch_lower_bound": "Lower confidence limit of the failure rate.",
    "rarewatch_observed_ratio": "Failures divided by trials. Absent without trials.",
    "rarewatch_failures": "Failures in the window.",
    "rarewatch_trials": "Trials in the window.",
    "rarewatch_threshold": "The highest failure rate that is compliant.",
    "rarewatch_verdict": "0 compliant, 1 undecided, 2 breached.",
    "rarewatch_alerts": "1 for each pending or firing alert.",
    "rarewatch_up": "Whether the monitor's last poll was good.",
    "rarewatch_last_success_timestamp_seconds": "When the last good poll was. 0 if there has been none.",
    "rarewatch_stale_after_seconds": "How long limits last without a good poll.",
    "rarewatch_last_data_timestamp_seconds": "When any series last had trials. 0 if none ever had.",
    "rarewatch_silence_seconds": "For how long the feed has had no trials, if that is too long. Otherwise 0.",
    "rarewatch_poll_duration_seconds": "How long the last poll took.",
    "rarewatch_series": "Series that the monitor watches, stale ones included.",
    "rarewatch_stale_series": "Series whose limits are withdrawn for want of data.",
    "rarewatch_bursty_series": "Series with bursts that the burst setting does not cover.",
    "rarewatch_maintenance_series": "Series that are now under an entry of maintenance.",
    "rarewatch_series_left_out": "Series that have lately found no room under max_series.",
    "rarewatch_polls_total": "Polls, by outcome.",
    "rarewatch_rows_rejected_total": "Rows left out of polls, by reason.",
    "rarewatch_resets_total": "Restarts seen in the counters that the monitor reads.",
    "rarewatch_increases_skipped_total": "Increases that were not counted, or not counted whole, by reason.",
    "rarewatch_late_failures_total": "Failures that a recount found after their slice was first read.",
    "rarewatch_late_trials_total": "Trials that a recount found after their slice was first read.",
    "rarewatch_monitor_info": "How each window's limits are computed.",
}

_OF_EVENTS = [SkipReason.MAX_SERIES, SkipReason.RECOUNT_FAILED]
_NO_SKIPS = {
    "counter": {reason: 0 for reason in SkipReason if reason not in _OF_EVENTS},
    "events": dict.fromkeys(_OF_EVENTS, 0),
}
"""The reasons that each kind of monitor can have. A snapshot has no increases."""
_NO_REJECTIONS = dict.fromkeys(RejectReason, 0)
_INFO = "rarewatch_monitor_info"


class _Rendered(NamedTuple):
    """The samples of one metric for many series, and what they were made from."""

    rows: Indexes
    values: NDArray[Any]
    fragments: list[Fragment]


_Metric = tuple[str, str]
"""A name, and the labels that all its series share."""
_Samples = tuple[Indexes, dict[_Metric, NDArray[Any]]]
"""The series to export, and for each metric a value for every series of the snapshot."""


class MonitorMetrics:
    """The rendered metrics of one snapshot, which never change once built.

    Text that is the same as in `previous` is shared with it instead of being rendered again.
    """

    def __init__(self, snapshot: Snapshot, previous: "MonitorMetrics | None") -> None:
        self.snapshot = snapshot
        self.fragments: dict[str, list[Fragment]] = {}
        self._rendered: dict[_Metric, _Rendered] = {}
        self._health = _health_values(snapshot)
        if previous and previous.snapshot.monitor is not snapshot.monitor:
            previous = None
        self._add_health(previous)
        if previous and previous.snapshot.keys is snapshot.keys:
            self._tails: NDArray[np.object_] = previous._tails
            self._add_series(previous._rendered)
        else:
            self._tails = label_tails(snapshot.monitor.labels, snapshot.keys)
            self._add_series({})

    def _add_health(self, previous: "MonitorMetrics | None") -> None:
        monitor = self.snapshot.monitor
        labels = label_text(monitor.own_labels)
        for name, value in self._health.items():
            if previous and previous._health[name] == value:
                self.fragments[name] = previous.fragments[name]
            elif isinstance(value, dict):
                label = "outcome" if name == "rarewatch_polls_total" else "reason"
                samples = [sample(name, f'{labels},{label}="{key}"', own) for key, own in value.items()]
                self.fragments[name] = [b"".join(samples)] if samples else []
            else:
                self.fragments[name] = [sample(name, labels, value)]
        self.fragments[_INFO] = (
            previous.fragments[_INFO] if previous else list(_info_samples(monitor, labels))
        )

    def _add_series(self, known: Mapping[_Metric, _Rendered]) -> None:
        for rows, metrics in chain(_series_samples(self.snapshot), self._alert_samples()):
            changed = {}
            for metric, values in metrics.items():
                if (old := known.get(metric)) and _same(values, old.values) and _same(rows, old.rows):
                    self._rendered[metric] = old
                else:
                    changed[metric] = "{}{{{}".format(*metric).encode(), values
            texts = render_samples(rows, self._tails, list(changed.values()))
            for metric, fragments in zip(changed, texts, strict=True):
                self._rendered[metric] = _Rendered(rows, metrics[metric], fragments)
            for metric in metrics:
                self.fragments.setdefault(metric[0], []).extend(self._rendered[metric].fragments)

    def _alert_samples(self) -> Iterator[_Samples]:
        """An alert about the whole monitor is one sample with no series labels, and is added at once."""
        name, monitor = "rarewatch_alerts", self.snapshot.monitor
        for group in self.snapshot.alerts:
            rule = group.rule
            for state, in_state in (("firing", group.firing), ("pending", ~group.firing)):
                if not count(in_state):
                    continue
                own = {"alertname": rule.alertname, "alertstate": state, **monitor.own_labels}
                labels = {**own, "window": rule.window, **rule.labels}
                of_series = () if group.rows is None else monitor.labels
                shared = label_text(
                    {key: text for key, text in labels.items() if text and key not in of_series}
                )
                if group.rows is None:
                    self.fragments.setdefault(name, []).append(sample(name, shared, 1))
                else:
                    yield group.rows[in_state], {(name, shared): np.ones(len(self._tails), dtype=np.int8)}


def family_fragments(monitors: Sequence[MonitorMetrics]) -> Iterator[Fragment]:
    """Yield the metrics of all monitors by family, because the format needs a family's lines together."""
    for name, help_ in FAMILIES.items():
        if fragments := [fragment for monitor in monitors for fragment in monitor.fragments.get(name, ())]:
            yield header(name, help_)
            yield from fragments


def _series_samples(snapshot: Snapshot) -> Iterator[_Samples]:
    fresh = rows_where(~snapshot.stale)
    metrics: dict[_Metric, NDArray[Any]] = {}
    for columns in snapshot.windows:
        labels = label_text({"monitor": snapshot.monitor.name, "window": columns.window.name})
        metrics["rarewatch_upper_bound", labels] = columns.upper
        metrics["rarewatch_lower_bound", labels] = columns.lower
        metrics["rarewatch_failures", labels] = columns.failures
        metrics["rarewatch_trials", labels] = columns.trials
        metrics["rarewatch_threshold", labels] = snapshot.threshold
        metrics["rarewatch_verdict", labels] = columns.verdict
        trials = columns.trials.astype(np.float64)
        ratio = columns.failures.astype(np.float64) / np.maximum(trials, 1.0)
        if len(with_traffic := fresh[trials[fresh] > 0]) == len(fresh):
            metrics["rarewatch_observed_ratio", labels] = ratio
        else:
            yield with_traffic, {("rarewatch_observed_ratio", labels): ratio}
    yield fresh, metrics


def _health_values(snapshot: Snapshot) -> dict[str, float | dict[Any, float]]:
    """Each family's value, or its values by the label that tells its samples apart."""
    monitor, health = snapshot.monitor, snapshot.health
    return {
        "rarewatch_up": health.up,
        "rarewatch_last_success_timestamp_seconds": health.last_success_at or 0,
        "rarewatch_stale_after_seconds": monitor.stale_after,
        "rarewatch_last_data_timestamp_seconds": health.last_data_at or 0,
        "rarewatch_silence_seconds": health.silent_for or 0,
        "rarewatch_poll_duration_seconds": health.poll_duration,
        "rarewatch_series": len(snapshot.keys),
        "rarewatch_stale_series": count(snapshot.stale),
        "rarewatch_bursty_series": snapshot.bursty_series,
        "rarewatch_maintenance_series": snapshot.maintenance_series,
        "rarewatch_series_left_out": health.series_left_out,
        "rarewatch_polls_total": {"success": health.good_polls, "failure": health.failed_polls},
        "rarewatch_rows_rejected_total": {**_NO_REJECTIONS, **health.rows_rejected},
        "rarewatch_resets_total": health.counter_resets,
        "rarewatch_increases_skipped_total": {**_NO_SKIPS.get(monitor.kind, {}), **health.increases_skipped},
        "rarewatch_late_failures_total": health.late_failures,
        "rarewatch_late_trials_total": health.late_trials,
    }


def _info_samples(monitor: Monitor, labels: str) -> Iterator[Fragment]:
    for window in monitor.windows:
        info = {"window": window.name, "method": window.method, "confidence": str(monitor.confidence)}
        yield sample(_INFO, f"{labels},{label_text(info)}", 1)


def _same(one: NDArray[Any], other: NDArray[Any]) -> bool:
    return one is other or (len(one) == len(other) and not count(one != other))
