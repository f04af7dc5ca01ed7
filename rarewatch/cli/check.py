"""`rarewatch check`: validates a config, tries each query, and shows what it would watch or get wrong."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rarewatch.cli.check_findings import alert_findings, case_findings, reading_findings
from rarewatch.cli.check_text import print_report
from rarewatch.cli.options import ConfigArgument, settings_loader, start_logging
from rarewatch.cli.output import Format, FormatOption, print_json
from rarewatch.display import format_counted
from rarewatch.errors import RarewatchError
from rarewatch.redaction import redact
from rarewatch.settings import Monitor, SourceSettings
from rarewatch.sources.base import Finding, Source, Span
from rarewatch.sources.errors import ResultTooLarge
from rarewatch.sources.registry import open_sources, source_type_of
from rarewatch.sources.source_label import with_source_label, without_source_label

if TYPE_CHECKING:
    from rarewatch.monitoring.readings import Readings

_SHOWN = 10


def check(
    config: ConfigArgument,
    offline: Annotated[bool, typer.Option("--offline", help="Only validate the file; run no query.")] = False,
    format: FormatOption = Format.TABLE,
) -> None:
    """Validate a config, try each query, and warn of what would spoil counts. Writes and sends nothing."""
    start_logging()
    settings = settings_loader(config)()
    reports = [_describe(monitor, settings.sources[monitor.source]) for monitor in settings.monitors.values()]
    if not offline:
        from rarewatch.polling.manager import validate

        validate(settings)
        sources = open_sources(settings)
        try:
            for report, monitor in zip(reports, settings.monitors.values(), strict=True):
                source = with_source_label(sources[settings.sources[monitor.source]], monitor)
                outcome, findings = _try_query(monitor, source)
                report.update(outcome, findings=_as_json(findings) + report["findings"])
        finally:
            for source in sources.values():
                source.close()

    problems = [
        f"{monitor.id}: {report['error']}"
        for report, monitor in zip(reports, settings.monitors.values(), strict=True)
        if report.get("error")
    ]
    if format == Format.JSON:
        print_json({"ok": not problems, "monitors": reports})
    else:
        for report, monitor in zip(reports, settings.monitors.values(), strict=True):
            print_report(monitor, report, source_type_of(settings.sources[monitor.source]).no_rows_hint)
        if not problems:
            warnings = sum(len(report["findings"]) for report in reports)
            valid = f"{config} is valid" + (
                f", with {format_counted(warnings, 'warning')}" if warnings else ""
            )
            print(valid + ("; no query was run." if offline else f". Next: rarewatch run {config}"))
    if problems:
        raise RarewatchError("\n".join(problems))


def _describe(monitor: Monitor, source: SourceSettings) -> dict[str, Any]:
    from rarewatch.config.alert_keys import alert_keys

    return {
        **monitor.own_labels,
        "kind": monitor.kind,
        "every_seconds": monitor.every,
        "threshold": monitor.threshold,
        "windows": [{"window": window.name, "method": window.method} for window in monitor.windows],
        "alerts": [{"when": rule.when, "window": rule.window} | alert_keys(rule) for rule in monitor.rules],
        "findings": _as_json(
            [
                *source_type_of(source).query_findings(without_source_label(monitor), source),
                *alert_findings(monitor),
            ]
        ),
    }


def _as_json(findings: Iterable[Finding]) -> list[dict[str, str]]:
    return [{"finding": finding.name, "message": finding.message} for finding in findings]


def _try_query(monitor: Monitor, source: Source) -> tuple[dict[str, Any], list[Finding]]:
    from rarewatch.monitoring.ingest.slices import why_behind
    from rarewatch.monitoring.readings import why_not_good

    now = time.time()
    try:
        behind = why_behind(monitor, now, source.complete_until(monitor)) if monitor.reads_slices else None
        span, readings, findings, seconds = _examine(monitor, source, now)
    except RarewatchError as error:
        return {"error": redact(str(error))}, []
    if readings.samples is not None:
        rows, own = _describe_samples(monitor, readings), []
    else:
        rows = _describe_rows(monitor, readings)
        own = [*reading_findings(monitor, readings), *case_findings(monitor, source, span, readings)]
    # One slice of history may hold only bad rows, and a poll goes on. An hour of them is a mistake.
    judged = replace(readings, is_history=False) if readings.rejected else readings
    outcome = {
        "error": behind or why_not_good(monitor.kind, judged),
        "query_seconds": seconds,
        "slice_seconds": span and span[1] - span[0],
        **rows,
        "rows_rejected": len(readings.rejected),
        "rejections": list(dict.fromkeys(rejection.message for rejection in readings.rejected))[:_SHOWN],
    }
    return outcome, [*findings, *own]


def _examine(
    monitor: Monitor, source: Source, now: float
) -> "tuple[Span | None, Readings, Iterable[Finding], float]":
    """Run the query, and time it. A slice of readings that is too large is shortened, as in a poll."""
    end = math.floor(now - monitor.lag)
    # Readings may come less often than the shortest window is long.
    windows = () if monitor.has_history else monitor.windows
    length = int(min([3600, *(window.length or math.inf for window in windows)]))
    while True:
        span, began = (end - length, end) if monitor.reads_slices else None, time.monotonic()
        try:
            return span, *source.examine(monitor, span, now), time.monotonic() - began
        except ResultTooLarge:
            if not monitor.has_history or length <= monitor.every:
                raise
            length = math.ceil(length / 4)


def _describe_rows(monitor: Monitor, readings: "Readings") -> dict[str, Any]:
    """How many series there are, and the first few rows. A counter is shown with its latest reading."""
    keys, labels = readings.keys, (*monitor.labels, *monitor.sum_over)
    rows = readings.key_places.searchsorted(range(min(len(keys), _SHOWN)), side="right") - 1
    columns = {
        name: column[rows].tolist()
        for name in ("failures", "trials", "successes", "trial_rate")
        if (column := getattr(readings, name)) is not None
    }
    found: dict[str, Any] = {
        "series": len({key[: len(monitor.labels)] for key in keys}) if monitor.sum_over else len(keys),
        "sample": [
            {"labels": dict(zip(labels, key, strict=True)), **{n: c[row] for n, c in columns.items()}}
            for row, key in enumerate(keys[:_SHOWN])
        ],
    }
    if monitor.kind == "counter":
        found |= {"counters": len(keys), "readings": len(readings.failures)}
    return found


def _describe_samples(monitor: Monitor, readings: "Readings") -> dict[str, Any]:
    """What a metrics server's samples add up to. The series with the most failures come first."""
    from rarewatch.monitoring.ingest.counters.totals import RunningTotals

    assert readings.samples is not None
    totals = RunningTotals(monitor)
    summed = totals.increases(readings).summed(0.0)
    counts = dict.fromkeys(readings.keys, (0, 0))
    pairs = zip(summed.failures.tolist(), summed.trials.tolist(), strict=True)
    counts.update(zip(totals.series.keys_at(summed.rows), pairs, strict=True))
    return {
        "series": len(counts),
        "sample": [
            {"labels": dict(zip(monitor.labels, key, strict=True)), "failures": failures, "trials": trials}
            for key, (failures, trials) in sorted(counts.items(), key=lambda each: each[1], reverse=True)[
                :_SHOWN
            ]
        ],
        "counters": len(readings.samples.counters),
        "readings": sum(len(each.times) for each in readings.samples.counters),
    }
