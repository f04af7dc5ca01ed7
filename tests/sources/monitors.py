"""Monitors with only what a source looks at, and readings in a form that is easy to compare."""

from rarewatch.settings import Monitor


def monitor(query="SELECT 1 AS failures, 10 AS trials", kind="snapshot", labels=(), **settings):
    defaults = {"name": "ber", "threshold": 0.01, "every": 30, "stale_after": 90, "forget_after": 3600}
    return Monitor(
        source="noc",
        kind=kind,
        query=query,
        labels=tuple(labels),
        windows=(),
        rules=(),
        **defaults | settings,
    )


def counts(readings):
    """{labels: (failures, trials)}"""
    pairs = zip(readings.failures.tolist(), readings.trials.tolist(), strict=True)
    return dict(zip(readings.keys, pairs, strict=True))


def reasons(readings):
    return [(rejection.key, rejection.reason) for rejection in readings.rejected]
