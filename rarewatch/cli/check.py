"""`rarewatch check`: validates a config, tries each query, and shows what it would watch or get wrong."""

import math
import time
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from rarewatch.cli.check_findings import alert_findings, case_findings
from rarewatch.cli.check_text import print_report
from rarewatch.cli.options import ConfigArgument, settings_loader, start_logging
from rarewatch.cli.output import Format, FormatOption, print_json
from rarewatch.display import format_counted
from rarewatch.errors import RarewatchError
from rarewatch.redaction import redact
from rarewatch.settings import Monitor, SourceSettings
from rarewatch.sources.base import Finding, Source
from rarewatch.sources.registry import open_sources, source_type_of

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
                outcome, findings = _try_query(monitor, sources[settings.sources[monitor.source]])
                report.update(outcome, findings=_as_json(findings) + report["findings"])
        finally:
            for source in sources.values():
                source.close()

    problems = [f"{report['monitor']}: {report['error']}" for report in reports if report.get("error")]
    if format == Format.JSON:
        print_json({"ok": not problems, "monitors": reports})
    else:
        for report, monitor in zip(reports, settings.monitors.values(), strict=True):
            print_report(report, source_type_of(settings.sources[monitor.source]).no_rows_hint)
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
        "monitor": monitor.name,
        "kind": monitor.kind,
        "every_seconds": monitor.every,
        "threshold": monitor.threshold,
        "windows": [{"window": window.name, "method": window.method} for window in monitor.windows],
        "alerts": [{"when": rule.when, "window": rule.window} | alert_keys(rule) for rule in monitor.rules],
        "findings": _as_json(
            [*source_type_of(source).query_findings(monitor, source), *alert_findings(monitor)]
        ),
    }


def _as_json(findings: Iterable[Finding]) -> list[dict[str, str]]:
    return [{"finding": finding.name, "message": finding.message} for finding in findings]


def _try_query(monitor: Monitor, source: Source) -> tuple[dict[str, Any], list[Finding]]:
    from rarewatch.monitoring.ingest.slices import why_behind
    from rarewatch.monitoring.readings import why_not_good

    now, span = time.time(), None
    if monitor.reads_slices:
        end = math.floor(now - monitor.lag)
        span = end - int(min(3600, *(window.length or math.inf for window in monitor.windows))), end
    began = time.monotonic()
    try:
        behind = why_behind(monitor, now, source.complete_until(monitor)) if span else None
        readings, findings = source.examine(monitor, span, now)
    except RarewatchError as error:
        return {"error": redact(str(error))}, []
    columns = {
        name: column[:_SHOWN].tolist()
        for name in ("failures", "trials", "successes", "trial_rate")
        if (column := getattr(readings, name)) is not None
    }
    outcome = {
        "error": behind or why_not_good(monitor.kind, readings),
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
    return outcome, [*findings, *case_findings(monitor, source, span, readings)]
