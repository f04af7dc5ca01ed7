"""Sets polling up for the daemon, `once` and the demo: locks the state, and starts a manager on it."""

from rarewatch.polling.clock import Clock, system_clock
from rarewatch.polling.dispatcher import Publish
from rarewatch.polling.manager import MonitorManager
from rarewatch.settings import Settings
from rarewatch.shard import Shard
from rarewatch.state.backend import Backend, acquire_backend
from rarewatch.state.store import Store


def open_manager(
    settings: Settings, publish: Publish, clock: Clock = system_clock, **delivery: float
) -> MonitorManager:
    """Lock the state, and return a manager of all the monitors. Raises StateError if it cannot."""
    return start_manager(
        settings, acquire_backend(settings.state, Shard()), Shard(), publish, clock, **delivery
    )


def start_manager(
    settings: Settings,
    backend: Backend,
    shard: Shard,
    publish: Publish,
    clock: Clock = system_clock,
    **delivery: float,
) -> MonitorManager:
    """Return a manager that owns this acquired backend. If that fails, the backend is closed.

    The daemon calls this directly, because it starts its web server between locking and loading the state.
    """
    try:
        return MonitorManager(settings, Store(backend), publish, clock, shard, **delivery)
    except BaseException:
        backend.close()
        raise
