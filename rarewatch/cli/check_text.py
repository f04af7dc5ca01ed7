"""Prints the report of `rarewatch check` on one monitor, for people."""

from typing import Any

from rarewatch.cli.output import print_table, printable
from rarewatch.display import format_count, format_counted, format_duration, format_labels, format_threshold


def print_report(report: dict[str, Any], no_rows_hint: str) -> None:
    from rarewatch.config.alert_keys import as_yaml

    threshold = "from each row" if report["threshold"] is None else format_threshold(report["threshold"])
    windows = ", ".join(f"{each['window']} ({each['method']})" for each in report["windows"])
    alerts = "".join(f"\n  - {as_yaml(each)}" for each in report["alerts"])
    every = format_duration(report["every_seconds"])
    print(f"{report['monitor']}: {report['kind']} every {every}, threshold {threshold}")
    print(f"windows: {windows}\nalerts:{alerts or ' none'}")
    if "series" in report:
        _print_rows(report, no_rows_hint)
    elif report.get("error"):
        print("the query failed")
    for finding in report["findings"]:
        print(f"warning: {printable(finding['message'])}")
    print()


def _print_rows(report: dict[str, Any], no_rows_hint: str) -> None:
    over = f" in the last {format_duration(report['slice_seconds'])}" if report["slice_seconds"] else ""
    print(f"{report['series']:,} series{over}; the query took {format_duration(report['query_seconds'])}")
    explained = any(each["finding"] in ("time_unit", "future_rows") for each in report["findings"])
    if not (report["series"] or report["rows_rejected"] or report["error"] or explained):
        zone = ", and that its times are in the source's `timezone` (UTC by default)"
        hint = no_rows_hint + (zone if report["kind"] == "events" else "")
        print(f"No rows, so nothing to watch yet. If there should be some, {hint}.")
    if sample := report["sample"]:
        names = list(sample[0])[1:]
        rows = ([format_labels(r["labels"]) or "-", *(_number(r[n]) for n in names)] for r in sample)
        print_table(["series", *names], rows, right=names)
    if report["series"] > len(sample):
        print(f"... and {report['series'] - len(sample):,} more")
    if report["rows_rejected"]:
        print(f"{format_counted(report['rows_rejected'], 'row')} left out:")
        print("\n".join(f"  {printable(message)}" for message in report["rejections"]))


def _number(value: float) -> str:
    return format_count(value) if value % 1 == 0 else f"{value:g}"
