"""All that a replay found, in the shape of its JSON."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rarewatch.display import format_counted, format_duration, format_time
from rarewatch.documents import alert_document
from rarewatch.monitoring.quality import SkipReason
from rarewatch.monitoring.quality_text import SKIP_TEXTS
from rarewatch.monitoring.readings import Key
from rarewatch.replay.dispersion import overdispersed
from rarewatch.replay.feeds.base import Feed
from rarewatch.replay.hints import mismatch_notes
from rarewatch.replay.input_rows import InputRows
from rarewatch.replay.run import STATES, Outcome
from rarewatch.replay.totals import Samples
from rarewatch.report.entries import entries

Document = dict[str, Any]


def findings(feed: Feed, outcome: Outcome, input_rows: InputRows | None) -> Document:
    """Everything but the final verdicts. `input_rows` is None for a monitor's own query."""
    monitor, table, rejections = feed.grid.monitor, feed.totals.table, feed.rejections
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
        "bursts": _bursts(feed, input_rows),
        "notes": [*(mismatch_notes(input_rows) if input_rows else ()), *_notes(feed, outcome)],
    }


def _bursts(feed: Feed, input_rows: InputRows | None) -> list[Document]:
    """Look for bursts in single rows and in polls. Snapshots may overlap, so they are not judged."""
    monitor, totals = feed.grid.monitor, feed.totals
    levels = [] if monitor.kind == "snapshot" else [("poll", totals.table.keys, totals.samples())]
    if input_rows and monitor.kind == "events":
        assert input_rows.checked.trials is not None
        counts = input_rows.checked.failures.astype(float), input_rows.checked.trials.astype(float)
        levels.append(("row", input_rows.keys, Samples(input_rows.series[input_rows.usable], *counts)))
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
    monitor, totals = feed.grid.monitor, feed.totals
    if not totals.table.size:
        yield "No series was found in this stretch of time."
    if gone := totals.table.size - len(outcome.snapshot.keys):
        had_trials = np.delete(totals.table["trials"], totals.table.find(outcome.snapshot.keys)).any()
        kept = had_trials and monitor.kind == "events" and any(w.name == "all" for w in monitor.windows)
        cure = " A longer `forget_after` keeps a silent series in `all`." if kept else ""
        yield (
            f"{gone:,} of {totals.table.size:,} series had gone by the last poll. The totals have them, "
            f"and the final verdicts do not.{cure}"
        )
    span = feed.end - feed.start
    unfilled = [window.name for window in monitor.windows if window.length and window.length > span]
    if unfilled and totals.table.size:
        waits = any(rule.when == "unproven" and rule.window in unfilled for rule in monitor.rules)
        yield (
            f"The history covers {format_duration(span)}, which does not fill {' or '.join(unfilled)}: the "
            f"verdicts there speak only of that time{', and `unproven` could not yet fire' * waits}. "
            "Start earlier to judge a whole window."
        )
    if totals.restarts:
        yield f"Counters restarted {format_counted(totals.restarts, 'time')}."
    if waiting := int(totals.table["waiting"].sum()):
        yield f"The last readings of {waiting:,} series are not counted yet, so rates may be higher."
    for reason, count in outcome.snapshot.health.increases_skipped.items():
        if reason != SkipReason.FAILURES_ABOVE_TRIALS:
            yield f"Skipped {format_counted(count, 'increase')} ({reason}). {SKIP_TEXTS[reason]}"
