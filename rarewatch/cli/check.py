"""`rarewatch check`: validates a config, runs each query once, and shows what it would watch."""

import math
import time
from typing import Annotated, Any

import typer

from rarewatch.cli.options import ConfigArgument, settings_loader, start_logging
from rarewatch.cli.output import Format, FormatOption, print_json, print_table, printable
from rarewatch.display import format_count, format_counted, format_duration, format_labels, format_threshold
from rarewatch.errors import RarewatchError
from rarewatch.redaction import redact
from rarewatch.settings import Monitor
from rarewatch.sources.base import Source
from rarewatch.sources.registry import open_sources, source_type_of

_SHOWN = 10


def check(
    config: ConfigArgument,
    offline: Annotated[bool, typer.Option("--offline", help="Only validate the file; run no query.")] = False,
    format: FormatOption = Format.TABLE,
) -> None:
    """Validate a config, run each query once, and show what it would watch. Writes and sends nothing."""
    start_logging()
    settings = settings_loader(config)()
    reports = [_describe(monitor) for monitor in settings.monitors.values()]
    if not offline:
        from rarewatch.polling.manager import validate

        validate(settings)
        sources = open_sources(settings)
        try:
            for report, monitor in zip(reports, settings.monitors.values(), strict=True):
                report.update(_try_query(monitor, sources[settings.sources[monitor.source]]))
        finally:
            for source in sources.values():
                source.close()

    problems = [f"{report['monitor']}: {report['error']}" for report in reports if report.get("error")]
    if format == Format.JSON:
        print_json({"ok": not problems, "monitors": reports})
    else:
        for report, monitor in zip(reports, settings.monitors.values(), strict=True):
            _print_report(report, source_type_of(settings.sources[monitor.source]).no_rows_hint)
        if not problems:
            print(
                f"{config} is valid"
                + ("; no query was run." if offline else f". Next: rarewatch run {config}")
            )
    if problems:
        raise RarewatchError("\n".join(problems))


def _describe(monitor: Monitor) -> dict[str, Any]:
    return {
        "monitor": monitor.name,
        "kind": monitor.kind,
        "every_seconds": monitor.every,
        "threshold": monitor.threshold,
        "windows": [{"window": window.name, "method": window.method} for window in monitor.windows],
        "alerts": [{"when": rule.when, "window": rule.window} for rule in monitor.rules],
    }


def _try_query(monitor: Monitor, source: Source) -> dict[str, Any]:
    from rarewatch.monitoring.readings import why_not_good

    span = None
    if monitor.reads_slices:
        end = math.floor(time.time() - monitor.lag)
        span = end - int(min(3600, *(window.length or math.inf for window in monitor.windows))), end
    began = time.monotonic()
    try:
        readings = source.read(monitor, span)
    except RarewatchError as error:
        return {"error": redact(str(error))}
    columns = {
        name: column[:_SHOWN].tolist()
        for name in ("failures", "trials", "successes", "trial_rate")
        if (column := getattr(readings, name)) is not None
    }
    return {
        "error": why_not_good(monitor.kind, readings),
        "query_seconds": time.monotonic() - began,
        "slice_seconds": span and span[1] - span[0],
        "series": len(readings.keys),
        "sample": [
            {"labels": dict(zip(monitor.labels, key, strict=True)), **{n: c[row] for n, c in columns.items()}}
            for row, key in enumerate(readings.keys[:_SHOWN])
        ],
        "rows_rejected": len(readings.rejected),
        "rejections": list(dict.fromkeys(rejection.message for rejection in readings.rejected))[:_SHOWN],
    }


def _print_report(report: dict[str, Any], no_rows_hint: str) -> None:
    threshold = "from each row" if report["threshold"] is None else format_threshold(report["threshold"])
    windows = ", ".join(f"{each['window']} ({each['method']})" for each in report["windows"])
    alerts = ", ".join(" on ".join(filter(None, each.values())) for each in report["alerts"])
    every = format_duration(report["every_seconds"])
    print(f"{report['monitor']}: {report['kind']} every {every}, threshold {threshold}")
    print(f"windows: {windows}\nalerts: {alerts or 'none'}")
    if "series" in report:
        over = f" in the last {format_duration(report['slice_seconds'])}" if report["slice_seconds"] else ""
        print(f"{report['series']:,} series{over}; the query took {format_duration(report['query_seconds'])}")
        if not (report["series"] or report["rows_rejected"] or report["error"]):
            zone = ", and that its times are in UTC" if report["kind"] == "events" else ""
            print(f"No rows, so nothing to watch yet. If there should be some, {no_rows_hint}{zone}.")
        if sample := report["sample"]:
            names = list(sample[0])[1:]
            rows = ([format_labels(r["labels"]) or "-", *(_number(r[n]) for n in names)] for r in sample)
            print_table(["series", *names], rows, right=names)
        if report["series"] > _SHOWN:
            print(f"... and {report['series'] - _SHOWN:,} more")
        if report["rows_rejected"]:
            print(f"{format_counted(report['rows_rejected'], 'row')} left out:")
            print("\n".join(f"  {printable(message)}" for message in report["rejections"]))
    elif report.get("error"):
        print("the query failed")
    print()


def _number(value: float) -> str:
    return format_count(value) if value % 1 == 0 else f"{value:g}"
