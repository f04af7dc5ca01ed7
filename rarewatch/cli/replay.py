"""`rarewatch replay`: shows which alerts would have fired on past data."""

import math
import re
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rarewatch.cli.options import ConfigArgument, settings_loader
from rarewatch.cli.output import Format, FormatOption, print_json
from rarewatch.cli.replay_progress import progress_bar
from rarewatch.config.problems import one_of
from rarewatch.config.resolve.names import COLUMNS
from rarewatch.display import format_time
from rarewatch.errors import RarewatchError
from rarewatch.replay.time_range import parse_moment
from rarewatch.settings import Monitor, Settings
from rarewatch.sources.base import Source, Span
from rarewatch.sources.errors import SourceError
from rarewatch.sources.registry import open_source
from rarewatch.sources.source_label import with_source_label

if TYPE_CHECKING:
    from rarewatch.replay.feeds.base import Feed
    from rarewatch.replay.input_rows import InputRows

_MOST_ROWS = 5_000_000
_FROM_FILE = re.compile(r"(?i)\bFROM\s+'[^']+\.(csv|tsv|parquet|json)'")


class DateOrder(StrEnum):
    """Whether the day or the month comes first in a CSV file's dates."""

    DMY = "dmy"
    MDY = "mdy"


class DecimalMark(StrEnum):
    """The character before the decimals in a CSV file's numbers."""

    POINT = "."
    COMMA = ","


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


def replay(
    config: ConfigArgument,
    monitor: Annotated[str | None, _option("NAME", "The monitor, if the config has several.")] = None,
    csv: Annotated[Path | None, _option("FILE", "Rows with a `time` column beside the monitor's.")] = None,
    query: Annotated[
        str | None,
        _option("SQL", "A query for such rows, on the monitor's source, or without one on DuckDB."),
    ] = None,
    since: Annotated[
        str | None, _option("WHEN", "The start: 30d, or 2026-01-31. Alone, runs the monitor's own query.")
    ] = None,
    until: Annotated[str | None, _option("WHEN", "The end, written like --since.")] = None,
    column: Annotated[
        list[str] | None, _option("OURS=THEIRS", "Map a column, as in failures=crc_errors. May be repeated.")
    ] = None,
    date_order: Annotated[DateOrder | None, typer.Option(help="How the file means 03/04/2026.")] = None,
    decimal: Annotated[DecimalMark | None, typer.Option(help="The file's decimal mark.")] = None,
    encoding: Annotated[str | None, _option("NAME", "The file's encoding, such as cp1251.")] = None,
    timezone: Annotated[
        str | None, _option("ZONE", "Of times without an offset, in the file and the flags. Default: UTC.")
    ] = None,
    plot: Annotated[
        Path | None, _option("FILE", "Also draw the worst series, as .png, .svg or .pdf.")
    ] = None,
    format: FormatOption = Format.TABLE,
) -> None:
    """Show which alerts would have fired on history. Sends nothing and touches no state."""
    from rarewatch.replay.csv.file import read_csv
    from rarewatch.replay.csv.times import find_zone
    from rarewatch.replay.number_dates import convert_number_dates

    csv_options: dict[str, Any] = {"date_order": date_order, "decimal": decimal, "encoding": encoding}
    csv_options = {name: str(value) for name, value in csv_options.items() if value}
    _check_flags(csv, query, list(csv_options), timezone, column)
    has_rows = csv is not None or query is not None
    settings = settings_loader(config, require_variables=False, require_queries=not has_rows)()
    chosen, mapping = _choose_monitor(settings, monitor, csv is not None), _column_mapping(column or [])
    now, zone = time.time(), find_zone(timezone or "UTC")
    start = -math.inf if since is None else parse_moment("--since", since, zone, now)
    end = math.inf if until is None else parse_moment("--until", until, zone, now)
    if start >= end:
        raise RarewatchError(f"--since {since} is not before --until {until}; swap them, or correct one")
    if plot:
        _check_plot(plot)

    with ExitStack() as stack:
        input_rows, notes = None, list[str]()
        if csv is not None:
            if chosen.reads_samples:
                # A file holds rows of running totals, as a table of readings does.
                chosen = replace(chosen, sum_over=())
            labels = (*chosen.labels, *chosen.sum_over)
            names, rows = read_csv(
                csv, mapping, labels, timezone=timezone or "UTC", note=notes.append, **csv_options
            )
            feed = _feed_from_rows(input_rows := _checked_rows(chosen, names, rows, mapping, (start, end)))
        elif query is not None:
            source = stack.enter_context(closing(_open_source(config, settings, chosen)))
            span = None if since is None else (math.floor(start), math.ceil(now if until is None else end))
            returned, fetched = _fetch(source, query, span, chosen.source in settings.sources)
            names = _rename_columns(chosen, returned, mapping)
            fetched = convert_number_dates(names, fetched, notes.append)
            feed = _feed_from_rows(input_rows := _checked_rows(chosen, names, fetched, mapping, (start, end)))
        else:
            from rarewatch.replay.feeds.events import QueryFeed
            from rarewatch.replay.feeds.history import HistoryFeed

            span = _span_for_own_query(chosen, start, min(end, now - chosen.lag))
            source = stack.enter_context(closing(_open_source(config, settings, chosen)))
            feed = (HistoryFeed if chosen.has_history else QueryFeed)(chosen, source, *span)
        _run_and_print(feed, input_rows, notes, format, plot)


def _check_flags(
    csv: Path | None,
    query: str | None,
    csv_options: list[str],
    timezone: str | None,
    column: list[str] | None,
) -> None:
    if csv is not None and query is not None:
        raise RarewatchError("--csv and --query each give the history; keep one")
    if csv is None and csv_options:
        raise RarewatchError(
            f"--{csv_options[0].replace('_', '-')} tells how to read a file; give --csv, or drop it"
        )
    if query is not None and timezone:
        raise RarewatchError(
            "--timezone does not apply to --query; give the source a `timezone`, or convert the times"
        )
    if csv is None and query is None and column:
        raise RarewatchError("--column maps the columns of --csv or --query; give one of them, or drop it")


def _check_plot(path: Path) -> None:
    """Check that the plot can be drawn, so that a long replay does not fail at its end."""
    from rarewatch.plots.canvas import plot_format, pyplot

    pyplot()
    plot_format(path)


def _choose_monitor(settings: Settings, name: str | None, from_file: bool) -> Monitor:
    from rarewatch.replay.maintenance import for_all_sources

    if name is None and len(names := {each.name for each in settings.monitors.values()}) == 1:
        (name,) = names
    if name is None:
        raise RarewatchError(f"name the monitor with --monitor; {one_of('', settings.monitors)}")
    if own := [each for each in settings.monitors.values() if each.name == name]:
        # A file holds the `source` column itself, so one monitor can stand for all the sources.
        if from_file or len(own) == 1:
            return for_all_sources(own)
        raise RarewatchError(f"--monitor {name} runs on several sources; {one_of('', (m.id for m in own))}")
    if name not in settings.monitors:
        raise RarewatchError(f"--monitor {name}: no such monitor; {one_of(name, settings.monitors)}")
    return settings.monitors[name]


def _column_mapping(flags: Sequence[str]) -> dict[str, str]:
    mapping: dict[str, str] = {}
    for flag in flags:
        ours, _, theirs = map(str.strip, flag.partition("="))
        if not (ours and theirs):
            raise RarewatchError(f"--column {flag}: write our name, = and yours, as in failures=crc_errors")
        if ours.lower() in map(str.lower, mapping):
            raise RarewatchError(f"--column maps {ours} twice; keep one")
        mapping[ours] = theirs
    return mapping


def _rename_columns(monitor: Monitor, names: Sequence[str], mapping: Mapping[str, str]) -> list[str]:
    """Apply --column. A column that already has a mapped name is put in brackets, so it is ignored."""
    known, folded = [*COLUMNS, *monitor.labels, *monitor.sum_over], [name.lower() for name in names]
    renamed = [f"({name})" if name.lower() in map(str.lower, mapping) else name for name in names]
    for ours, theirs in mapping.items():
        if ours.lower() not in map(str.lower, known):
            raise RarewatchError(f"--column {ours}={theirs}: our name comes first; {one_of(ours, known)}")
        if theirs.lower() not in folded:
            raise RarewatchError(
                f"--column {ours}={theirs}: the query has no such column; {one_of(theirs, names)}"
            )
        renamed[folded.index(theirs.lower())] = ours
    return renamed


def _open_source(config: Path, settings: Settings, monitor: Monitor) -> Source:
    """Open the monitor's source. If a variable of it is unset, load the config strictly to say which."""
    from rarewatch.config.resolve.sources import duckdb_in_memory

    source = settings.sources.get(monitor.source) or duckdb_in_memory(Path.cwd())
    if source.may_have_unset_variables:
        source = settings_loader(config, require_queries=False)().sources[monitor.source]
    return with_source_label(open_source(source), monitor)


def _fetch(
    source: Source, query: str, span: Span | None, is_own_source: bool
) -> tuple[Sequence[str], Sequence[Sequence[object]]]:
    from rarewatch.replay.percentages import QUERY_HINT

    try:
        return source.fetch(query, span, _MOST_ROWS)
    except SourceError as error:
        if is_own_source and _FROM_FILE.search(query):
            raise RarewatchError(f"{error}\n{QUERY_HINT}") from None
        raise


def _span_for_own_query(monitor: Monitor, start: float, end: float) -> tuple[int, int]:
    if not monitor.reads_slices:
        other = ", or let it read a table of readings from :start to :end" * (monitor.kind == "counter")
        raise RarewatchError(
            f"the query of a {monitor.kind} monitor shows only the present; give its history with "
            f"--csv FILE or --query SQL, as rows with a `time` column{other}"
        )
    if start < 0:
        raise RarewatchError(
            "give the history: --since 30d runs the monitor's own query, and --csv FILE or --query SQL "
            "reads rows with a `time` column"
        )
    if math.floor(start) >= math.floor(end):
        raise RarewatchError(f"--since must be before {format_time(math.floor(end))}, where the replay ends")
    return math.floor(start), math.floor(end)


def _checked_rows(
    monitor: Monitor,
    names: Sequence[str],
    rows: Sequence[Sequence[object]],
    mapping: Mapping[str, str],
    span: tuple[float, float],
) -> "InputRows":
    from rarewatch.replay.input_rows import InputRows
    from rarewatch.replay.percentages import refuse_percentages

    if monitor.threshold is None and "threshold" not in (name.strip().lower() for name in names):
        raise RarewatchError(
            f"the monitor {monitor.name} has no threshold; add `threshold: 0.1%` or `objective: 99.9%`, "
            "or give the rows a `threshold` column"
        )
    refuse_percentages(names, rows, mapping)
    return InputRows(monitor, names, rows, *span)


def _feed_from_rows(input_rows: "InputRows") -> "Feed":
    from rarewatch.replay.feeds.events import RowFeed
    from rarewatch.replay.feeds.readings import ReadingFeed

    return RowFeed(input_rows) if input_rows.monitor.reads_slices else ReadingFeed(input_rows)


def _run_and_print(
    feed: "Feed", input_rows: "InputRows | None", notes: list[str], format: Format, plot: Path | None
) -> None:
    """`notes` are those that reading the rows gave."""
    from rarewatch.cli.replay_text import print_findings
    from rarewatch.cli.results import series_documents, split_withdrawn
    from rarewatch.monitoring.snapshot import Snapshot
    from rarewatch.replay.findings import findings
    from rarewatch.replay.lost_pages import burst_trial
    from rarewatch.replay.percentages import refuse_rejected_percentages
    from rarewatch.replay.run import Outcome, run
    from rarewatch.replay.spacing import Spacing
    from rarewatch.replay.trace import Trace
    from rarewatch.replay.wrong_kind import wrong_kind_notes

    if input_rows:
        notes = [*notes, *wrong_kind_notes(input_rows), *Spacing(input_rows).every_notes()]
    trace = Trace(feed.end - feed.start)

    def run_with_progress(this: "Feed", until: float = math.inf) -> Outcome:
        title = "Replaying" if this is feed else f"Trying burst: {this.grid.monitor.burst}"
        with progress_bar(title, min(feed.end, until) - feed.start, notes) as advance_to:

            def watch(snapshot: Snapshot) -> None:
                advance_to(snapshot.taken_at - feed.grid.monitor.delay - feed.start)
                if plot and this is feed:
                    trace.add(snapshot)

            return run(this, watch, until)

    outcome = run_with_progress(feed)
    if not input_rows:
        refuse_rejected_percentages(feed.rejections, feed.totals)
    found = {
        **split_withdrawn(list(series_documents([outcome.snapshot]))),
        **findings(feed, outcome, input_rows),
    }
    found["notes"] = [*notes, *found["notes"]]
    found["burst_trial"] = burst_trial(feed, outcome, found, run_with_progress)
    if format == Format.JSON:
        print_json(found)
    else:
        print_findings(feed.grid.monitor, found)
    if plot:
        from rarewatch.plots.replay import draw_replay

        draw_replay(feed.grid.monitor, trace, found["verdict_seconds"], outcome.episodes, plot)
