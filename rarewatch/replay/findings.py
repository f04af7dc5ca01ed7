"""All that a replay found, in the shape of its JSON."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rarewatch.display import format_counted, format_duration, format_time
from rarewatch.documents import alert_document
from rarewatch.monitoring.readings import Key
from rarewatch.replay.dispersion import overdispersed
from rarewatch.replay.feeds.base import Feed
from rarewatch.replay.hints import misfits
from rarewatch.replay.input_rows import InputRows
from rarewatch.replay.run import STATES, Outcome
from rarewatch.replay.totals import Samples
from rarewatch.report.entries import entries

Document = dict[str, Any]


def findings(feed: Feed, outcome: Outcome, past: InputRows | None) -> Document:
    """All but the final verdicts. `past` is None for a monitor's own query."""
    monitor, table, rejections = feed.grid.monitor, feed.ledger.table, feed.rejections
    labels = [dict(zip(monitor.labels, key, strict=True)) for key in table.keys]
    rows = sorted(range(table.size), key=table.keys.__getitem__)
    return {
        "alerts": list(map(alert_document, outcome.episodes)),
        "monitor": monitor.name,
        "start": format_time(feed.start),
        "end": format_time(feed.end),
        "polls": len(feed.polls),
        "totals": [
            {
                "labels": labels[row],
                "failures": int(table["failures"][row]),
                "trials": int(table["trials"][row]),
            }
            for row in rows
        ],
        "verdict_seconds": [
            {"labels": labels[row], "window": window.name, **dict(zip(STATES, seconds, strict=True))}
            for row in rows
            for window in monitor.windows
            for seconds in [table[f"seconds/{window.name}"][row].round(3).tolist()]
        ],
        "periods": list(entries(outcome.periods)),
        "rejected": [
            {"reason": reason.value, "rows": count, "example": rejections.examples[reason]}
            for reason, count in rejections.counts.most_common()
        ],
        "bursts": _bursts(feed, past),
        "notes": [*(misfits(past) if past else ()), *_notes(feed, outcome)],
    }


def _bursts(feed: Feed, past: InputRows | None) -> list[Document]:
    """Rows show it best, unless they are too small to hold a burst. Snapshots may overlap, so cannot."""
    monitor, ledger = feed.grid.monitor, feed.ledger
    levels = [] if monitor.kind == "snapshot" else [("poll", ledger.table.keys, ledger.samples())]
    if past and monitor.kind == "events":
        assert past.checked.trials is not None
        counts = past.checked.failures.astype(float), past.checked.trials.astype(float)
        levels.append(("row", past.keys, Samples(past.series[past.usable], *counts)))
    found: dict[Key, Document] = {}
    for unit, keys, samples in levels:
        for each in overdispersed(samples, len(keys), monitor.burst):
            found[keys[each.series]] = {
                "labels": dict(zip(monitor.labels, keys[each.series], strict=True)),
                "variance_ratio": each.ratio,
                "per": unit,
                "suggested_burst": each.burst,
            }
    return sorted(found.values(), key=lambda each: -each["variance_ratio"])


def _notes(feed: Feed, outcome: Outcome) -> Iterator[str]:
    monitor, ledger = feed.grid.monitor, feed.ledger
    if not ledger.table.size:
        yield "No series was found in this stretch of time."
    if gone := ledger.table.size - len(outcome.snapshot.keys):
        had_trials = np.delete(ledger.table["trials"], ledger.table.find(outcome.snapshot.keys)).any()
        kept = had_trials and monitor.kind == "events" and any(w.name == "all" for w in monitor.windows)
        cure = " A longer `forget_after` keeps a silent series in `all`." if kept else ""
        yield (
            f"{gone:,} of {ledger.table.size:,} series had gone by the last poll. The totals have them, "
            f"and the final verdicts do not.{cure}"
        )
    span = feed.end - feed.start
    unfilled = [window.name for window in monitor.windows if window.length and window.length > span]
    if unfilled and ledger.table.size:
        waits = any(rule.when == "unproven" and rule.window in unfilled for rule in monitor.rules)
        yield (
            f"The history covers {format_duration(span)}, which does not fill {' or '.join(unfilled)}: the "
            f"verdicts there speak only of that time{', and `unproven` could not yet fire' * waits}. "
            "Start earlier to judge a whole window."
        )
    if ledger.restarts:
        yield f"Counters fell back or changed epoch {format_counted(ledger.restarts, 'time')}."
    if waiting := int(ledger.table["waiting"].sum()):
        yield (
            f"In the last readings of {waiting:,} series, failures rose by more than trials. "
            "Those failures are not counted yet, so the rates may be higher than shown."
        )
