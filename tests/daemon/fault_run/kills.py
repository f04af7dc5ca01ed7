"""Daemons that start in a moment, and die of SIGKILL at a random step of a chosen stage.

A poll takes a few milliseconds of each second, so a kill at a random time would seldom land in one, and
almost never in a commit.
"""

import multiprocessing
import os
import pkgutil
import signal
import sys
import time

from rarewatch.cli.main import main

STAGES = {
    "start-up": ("rarewatch.daemon.acquire_backend", "rarewatch.daemon.start_manager"),
    "poll": ("rarewatch.polling.turns.Turns._poll_each",),
    "commit": ("rarewatch.state.archive.StoredArchive.commit",),
    "recount": ("rarewatch.monitoring.ingest.events.ingestor.EventsIngestor._count_late_rows",),
}
"""The functions that make up each stage."""
STEPS = {"start-up": 130_000, "poll": 24_000, "commit": 9_000, "recount": 3_000}
"""About how many steps the longest pass through each stage has. A step is a call or a return.

No kill lands later in a pass than this. After a shorter pass, the count goes on in the next one.
"""

# Most of a daemon's start goes on imports. A fork server does them once, and each daemon is a fork of it.
_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload(
    [__name__, "rarewatch.daemon", "rarewatch.config.load", "psycopg", "sqlalchemy.dialects.postgresql"]
)


class DoomedDaemon:
    """`rarewatch run` as a process. With a `stage`, it kills itself there after `delay` seconds."""

    def __init__(self, config, log, stage, delay, chance):
        step = stage and chance.randrange(STEPS[stage])
        self._process = _forks.Process(target=_run, args=(config, log, stage, delay, step), daemon=True)
        self._process.start()

    def kill(self, patience):
        """Wait that long for it to kill itself, and then kill it. Returns whether it did so itself."""
        self._process.join(patience)
        by_itself = not self._process.is_alive()
        self._process.kill()
        self._process.join()
        assert self._process.exitcode == -signal.SIGKILL, "the daemon exited; see its log"
        self._process.close()
        return by_itself


def _run(config, log, stage, delay, step):
    with log.open("ab") as file:
        for descriptor in (1, 2):
            os.dup2(file.fileno(), descriptor)
    if stage:
        _kill_in(STAGES[stage], time.monotonic() + delay, step)
    main(["run", str(config), "--listen", "127.0.0.1:0"])


def _kill_in(functions, not_before, steps):
    """Count the steps that these functions take from `not_before` on, and kill the process after `steps`."""

    def count_step(*_):
        nonlocal steps
        steps -= 1
        if steps < 0:
            os.kill(os.getpid(), signal.SIGKILL)

    def with_countdown(function):
        def counted(*arguments, **keywords):
            sys.setprofile(count_step if time.monotonic() >= not_before else None)
            try:
                return function(*arguments, **keywords)
            finally:
                sys.setprofile(None)

        return counted

    for path in functions:
        owner, _, name = path.rpartition(".")
        setattr(pkgutil.resolve_name(owner), name, with_countdown(pkgutil.resolve_name(path)))
