"""Sets the demo up: its files, a past for its windows, and a present that keeps moving."""

import logging
import threading
import time
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

from rarewatch.config.load import load_settings
from rarewatch.demo.simulation import Simulation
from rarewatch.polling.clock import Moment
from rarewatch.polling.manager import MonitorManager
from rarewatch.shard import Shard
from rarewatch.state.backend import open_backend
from rarewatch.state.store import Store

_HOUR = 3600
_UNWATCHED = range(30 * 24 * _HOUR, 6 * _HOUR, -6 * _HOUR)
"""Seconds before now. The first poll finds these by backfill."""
_WATCHED = [*range(6 * _HOUR, 900, -300), *range(900, 210, -30), *range(210, 0, -3)]


def set_up_demo(folder: Path) -> Path:
    """Returns the config file."""
    config = folder / "rarewatch.yaml"
    config.write_bytes((files(__package__) / config.name).read_bytes())
    start = int(time.time())
    simulation = Simulation(folder / "simulated.db", start - _UNWATCHED[0] - 60)
    for ago in _UNWATCHED:
        simulation.advance(start - ago)
    _watch_the_past(config, simulation, [start - ago for ago in _WATCHED])
    simulation.advance(int(time.time()))
    simulation.incidents_from = simulation.now
    threading.Thread(target=_keep_moving, args=(simulation,), name="simulation", daemon=True).start()
    return config


def _watch_the_past(config: Path, simulation: Simulation, past: list[int]) -> None:
    """The real polls, under a clock that runs through six hours."""
    settings = load_settings(config)
    backend = open_backend(settings.state, Shard())
    backend.acquire()
    logging.disable(logging.WARNING)
    fleet = MonitorManager(
        settings, Store(backend), lambda *_: None, lambda: Moment(simulation.now, simulation.now)
    )

    def watch(moments: Iterable[int]) -> None:
        for moment in moments:
            simulation.advance(moment)
            for poller in fleet.pollers.values():
                poller.poll()

    try:
        watch(past)
        watch(range(simulation.now + 3, int(time.time()), 3))  # the time that this has just taken
    finally:
        fleet.close()
        logging.disable(logging.NOTSET)


def _keep_moving(simulation: Simulation) -> None:
    while True:
        time.sleep(0.2)
        simulation.advance(int(time.time()))
