"""One snapshot as Prometheus metrics, rendered once a poll."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby, starmap
from operator import itemgetter

import numpy as np

from rarewatch.monitoring.quality import SkipReason
from rarewatch.monitoring.readings import RejectReason
from rarewatch.monitoring.snapshot import Snapshot
from rarewatch.web.metrics.gzip_chunks import Fragment
from rarewatch.web.metrics.samples import SampleBatch, header, label_tails, label_text, sample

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
_SKIP_REASONS: dict[str, list[SkipReason]] = {
    "counter": [reason for reason in SkipReason if reason not in _OF_EVENTS],
    "events": _OF_EVENTS,
}
"""The reasons that each kind of monitor can have. A snapshot has no increases."""


class MonitorMetrics:
    """The rendered metrics of one snapshot, which never change once built.

    Text that is the same as in `previous` is shared with it instead of being rendered again.
    """

    def __init__(self, snapshot: Snapshot, previous: "MonitorMetrics | None") -> None:
        self.snapshot = snapshot
        self.fragments: dict[str, list[Fragment]] = defaultdict(list)
        self._batches: dict[bytes, tuple[SampleBatch, list[Fragment]]] = {}
        names = snapshot.monitor.labels
        if previous and previous.snapshot.keys is snapshot.keys and previous.snapshot.monitor.labels == names:
            self._tails: np.ndarray = previous._tails
            known = previous._batches
        else:
            self._tails, known = label_tails(names, snapshot.keys), {}

        for name, labels, batch in (*_series_batches(snapshot), *_alert_batches(snapshot)):
            if batch is None:
                self.fragments[name].append(sample(name, labels, 1))
                continue
            head = f"{name}{{{labels}".encode()
            old = known.get(head)
            fragments = old[1] if old and batch.equals(old[0]) else batch.render(head, self._tails)
            self._batches[head] = batch, fragments
            self.fragments[name] += fragments
        for name, samples in groupby(_health_samples(snapshot), key=itemgetter(0)):
            self.fragments[name].append(b"".join(starmap(sample, samples)))


def family_fragments(monitors: Sequence[MonitorMetrics]) -> Iterator[Fragment]:
    """Yield the metrics of all monitors by family, because the format needs a family's lines together."""
    for name, help_ in FAMILIES.items():
        if fragments := [fragment for monitor in monitors for fragment in monitor.fragments.get(name, ())]:
            yield header(name, help_)
            yield from fragments


def _series_batches(snapshot: Snapshot) -> Iterator[tuple[str, str, SampleBatch]]:
    fresh = np.flatnonzero(~snapshot.stale)
    for columns in snapshot.windows:
        labels = label_text({"monitor": snapshot.monitor.name, "window": columns.window.name})
        trials = columns.trials.astype(np.float64)
        with_traffic = fresh[trials[fresh] > 0]
        ratio = columns.failures.astype(np.float64) / np.maximum(trials, 1)
        yield "rarewatch_upper_bound", labels, SampleBatch(fresh, columns.upper)
        yield "rarewatch_lower_bound", labels, SampleBatch(fresh, columns.lower)
        yield "rarewatch_observed_ratio", labels, SampleBatch(with_traffic, ratio)
        yield "rarewatch_failures", labels, SampleBatch(fresh, columns.failures)
        yield "rarewatch_trials", labels, SampleBatch(fresh, columns.trials)
        yield "rarewatch_threshold", labels, SampleBatch(fresh, snapshot.threshold)
        yield "rarewatch_verdict", labels, SampleBatch(fresh, columns.verdict)


def _alert_batches(snapshot: Snapshot) -> Iterator[tuple[str, str, SampleBatch | None]]:
    """The batch is None for an alert about the whole monitor, which is one sample with no series labels."""
    monitor = snapshot.monitor
    for group in snapshot.alerts:
        rule = group.rule
        for state, in_state in (("firing", group.firing), ("pending", ~group.firing)):
            if in_state.any():
                own = {"alertname": rule.alertname, "alertstate": state, **monitor.own_labels}
                labels = {**own, "window": rule.window, **rule.labels}
                of_series = () if group.rows is None else monitor.labels
                shared = {name: value for name, value in labels.items() if value and name not in of_series}
                batch = None if group.rows is None else SampleBatch(group.rows[in_state], None)
                yield "rarewatch_alerts", label_text(shared), batch


def _health_samples(snapshot: Snapshot) -> Iterator[tuple[str, str, float]]:
    monitor, health = snapshot.monitor, snapshot.health
    labels = label_text(monitor.own_labels)
    yield "rarewatch_up", labels, health.up
    yield "rarewatch_last_success_timestamp_seconds", labels, health.last_success_at or 0
    yield "rarewatch_stale_after_seconds", labels, monitor.stale_after
    yield "rarewatch_last_data_timestamp_seconds", labels, health.last_data_at or 0
    yield "rarewatch_silence_seconds", labels, health.silent_for or 0
    yield "rarewatch_poll_duration_seconds", labels, health.poll_duration
    yield "rarewatch_series", labels, len(snapshot.keys)
    yield "rarewatch_stale_series", labels, int(np.count_nonzero(snapshot.stale))
    yield "rarewatch_bursty_series", labels, snapshot.bursty_series
    yield "rarewatch_maintenance_series", labels, snapshot.maintenance_series
    yield "rarewatch_series_left_out", labels, health.series_left_out
    yield "rarewatch_polls_total", f'{labels},outcome="success"', health.good_polls
    yield "rarewatch_polls_total", f'{labels},outcome="failure"', health.failed_polls
    for reason in RejectReason:
        rejected = health.rows_rejected.get(reason, 0)
        yield "rarewatch_rows_rejected_total", f'{labels},reason="{reason}"', rejected
    yield "rarewatch_resets_total", labels, health.counter_resets
    skipped = {**dict.fromkeys(_SKIP_REASONS.get(monitor.kind, ()), 0), **health.increases_skipped}
    for skip_reason, count in skipped.items():
        yield "rarewatch_increases_skipped_total", f'{labels},reason="{skip_reason}"', count
    yield "rarewatch_late_failures_total", labels, health.late_failures
    yield "rarewatch_late_trials_total", labels, health.late_trials
    for window in monitor.windows:
        info = {"window": window.name, "method": window.method, "confidence": str(monitor.confidence)}
        yield "rarewatch_monitor_info", f"{labels},{label_text(info)}", 1
