"""`rarewatch run`: the daemon, and how its process starts and ends."""

import logging
import os
import signal
import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from rarewatch.cli.options import (
    ConfigArgument,
    LogFormat,
    LogFormatOption,
    LogLevel,
    LogLevelOption,
    StateOption,
    settings_loader,
    start_logging,
)


def run(
    config: ConfigArgument,
    listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="In place of the config's.")] = None,
    state: StateOption = None,
    web_config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="TLS and passwords, in the exporter-toolkit format.")
    ] = None,
    shard: Annotated[str, typer.Option(metavar="I/N", help="Take share I, from 0, of the monitors.")] = "0/1",
    log_format: LogFormatOption = LogFormat.TEXT,
    log_level: LogLevelOption = LogLevel.INFO,
) -> None:
    """Run the daemon. SIGHUP reloads the config, and SIGTERM stops it."""
    handle_early_signals()
    start_logging(log_format, log_level, in_background=True)
    from rarewatch.daemon import Daemon
    from rarewatch.shard import Shard

    daemon = Daemon(settings_loader(config, state, listen), Shard.parse(shard), web_config)
    daemon.run(lambda url: logging.getLogger("rarewatch").info("listening on %s", url))
    exit_now()


def handle_early_signals() -> None:
    """Handle signals until the daemon installs its own handlers: hold SIGHUP back, and exit on SIGTERM.

    Without a handler, a container's first process would not even see SIGTERM.
    """
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))


def exit_now() -> NoReturn:
    """Exit at once. An ordinary exit would wait for busy threads, such as one that builds a page."""
    from rarewatch.logs import finish_logging

    finish_logging()
    os._exit(0)
