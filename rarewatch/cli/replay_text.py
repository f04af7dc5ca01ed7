"""A replay's findings as people read them."""

import textwrap
from typing import Any

from rarewatch.cli.output import print_table, printable
from rarewatch.cli.report_formats import print_entries
from rarewatch.cli.results import print_series
from rarewatch.display import format_counted, format_duration, format_labels, format_rate
from rarewatch.replay.run import STATES
from rarewatch.settings import Monitor

Document = dict[str, Any]

_SHOWN_BURSTS = 10


def print_findings(monitor: Monitor, found: Document) -> None:
    polls = f"{format_counted(found['polls'], 'poll')} of {format_duration(monitor.every)}"
    print(f"{monitor.name}: {found['start']} to {found['end']}, {polls}, {len(found['totals']):,} series")
    _print_alerts(monitor, found["alerts"])
    if series := [*found["series"], *found["withdrawn"]]:
        print("\nFinal verdicts")
        print_series(series)
    # Show the last closed period too: if the history ends exactly with it, the open period is empty.
    latest = {entry["window"]: entry["start"] for entry in found["periods"]}
    if closed := [entry for entry in found["periods"] if entry["start"] == latest[entry["window"]]]:
        print(f"\nThe last closed {' and '.join(latest)}")
        print_entries(closed)
    if found["totals"]:
        _print_times(found["verdict_seconds"])
        _print_totals(monitor, found["totals"])
    if found["bursts"]:
        _print_bursts(monitor, found["bursts"])
    if found["rejected"]:
        print(f"\nLeft out: {format_counted(sum(each['rows'] for each in found['rejected']), 'row')}")
        rows = ([each["reason"], f"{each['rows']:,}", each["example"]] for each in found["rejected"])
        print_table(["reason", "rows", "the first"], rows, right=["rows"])
    for note in found["notes"]:
        print(f"\n{_wrapped(f'Note: {note}')}")


def _print_alerts(monitor: Monitor, alerts: list[Document]) -> None:
    if not alerts:
        print("\nNo alert would have fired.")
        return
    print(f"\n{format_counted(len(alerts), 'alert')} would have fired")
    rows = (
        [
            alert["alertname"],
            alert["labels"]["severity"],
            _series({name: alert["labels"].get(name, "") for name in monitor.labels}),
            alert["labels"].get("window", "-"),
            alert["started"],
            alert["ended"] or "-",
            alert["reason"] or "still firing",
        ]
        for alert in alerts
    )
    print_table(["alert", "severity", "series", "window", "started", "ended", "reason"], rows)


def _print_times(times: list[Document]) -> None:
    print("\nTime in each verdict")
    rows = (
        [
            _series(each["labels"]),
            each["window"],
            *(format_duration(each[s]) if each[s] else "-" for s in STATES),
        ]
        for each in sorted(times, key=lambda each: (-each["breached"], -each["stale"], -each["undecided"]))
    )
    print_table(["series", "window", *STATES], rows, right=STATES)


def _print_totals(monitor: Monitor, totals: list[Document]) -> None:
    caution = " (sums of the snapshots, which count twice whatever overlaps)" * (monitor.kind == "snapshot")
    print(f"\nTotals{caution}")
    rows = ([_series(each["labels"]), f"{each['failures']:,}", f"{each['trials']:,}"] for each in totals)
    print_table(["series", "failures", "trials"], rows, right=["failures", "trials"])


def _print_bursts(monitor: Monitor, bursts: list[Document]) -> None:
    print(f"\nThe counts of {len(bursts):,} series vary far more than independent trials would")
    for each in bursts[:_SHOWN_BURSTS]:
        name = printable(format_labels(each["labels"]) or monitor.name)
        ratio, per = format_rate(each["variance_ratio"]), each["per"]
        cure = f"try `burst: {each['suggested_burst']}` or more"
        print(f"{name}: {ratio} times the binomial variance, {per} by {per}; {cure}")
    if len(bursts) > _SHOWN_BURSTS:
        print(f"and {len(bursts) - _SHOWN_BURSTS:,} more, which --format json lists")
    method = " It needs another `method` than `exact`." * any(w.method == "exact" for w in monitor.windows)
    advice = (
        "If failures come in bursts, the limits above are too narrow, and `burst` widens them: set it to the "
        f"most trials that one cause can spoil.{method} A rate that drifts, or one incident, looks the same "
        "here, and needs no `burst` with `explicit` or `anytime`."
    )
    print(_wrapped(advice))


def _series(labels: dict[str, str]) -> str:
    return format_labels(labels) or "-"


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False)
