"""The `rarewatch` command: its subcommands, and the exit status of a failure."""

import sys
from typing import Annotated, NoReturn

import typer

from rarewatch import __version__
from rarewatch.cli.bound import bound
from rarewatch.cli.check import check
from rarewatch.cli.coverage import coverage
from rarewatch.cli.demo import demo
from rarewatch.cli.init import init
from rarewatch.cli.once import once
from rarewatch.cli.plan import plan
from rarewatch.cli.replay import replay
from rarewatch.cli.report import report
from rarewatch.cli.run import run
from rarewatch.cli.schema import schema
from rarewatch.errors import RarewatchError
from rarewatch.redaction import redact

FAILURE = 3
"""0, 1 and 2 are verdicts."""

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (demo, init, check, run, once, bound, plan, coverage, replay, report, schema):
    # `bound -1 5` is a bad count, and should be told so rather than taken for an unknown option.
    app.command(context_settings={"ignore_unknown_options": command is bound})(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"rarewatch {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Watch rare-event rates with guaranteed confidence limits. Start with `rarewatch demo`."""


def _explain(error: Exception) -> str:
    if isinstance(error, RarewatchError):
        return str(error)
    # Typer's usage errors have no public base class that all its supported versions share.
    if hasattr(error, "format_message"):
        context = getattr(error, "ctx", None)
        return f"{error.format_message()}\nSee `{context.command_path if context else 'rarewatch'} --help`."
    return f"{type(error).__name__}: {error}"


def main(arguments: list[str] | None = None) -> NoReturn:
    try:
        status = app(arguments, prog_name="rarewatch", standalone_mode=False)
    except Exception as error:
        print(f"rarewatch: {redact(_explain(error))}", file=sys.stderr)
        status = FAILURE
    sys.exit(status or 0)
