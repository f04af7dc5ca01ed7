"""Runs polls on time with APScheduler. No monitor waits for another, or stalls when the clock is set."""

import logging
from collections.abc import Mapping
from datetime import UTC, datetime

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from rarewatch.polling.clock import StepWatcher, system_clock
from rarewatch.polling.poller import Poller

log = logging.getLogger(__name__)

_THREADS = 100_000
"""In effect there is no limit. A thread is made only when all are busy, and a monitor uses at most one."""


class _FixedRateTrigger(BaseTrigger):  # type: ignore[misc]
    """Fires at `origin` plus each multiple of `every` seconds, no matter when the last run was."""

    def __init__(self, every: float, origin: float) -> None:
        self._every, self._origin = every, origin

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        # Add a millisecond, because the previous time was rounded to whole microseconds.
        intervals = ((previous_fire_time or now).timestamp() + 1e-3 - self._origin) // self._every
        return datetime.fromtimestamp(self._origin + (intervals + 1) * self._every, UTC)


class Schedule:
    """Calls each poller at its monitor's interval, in a pool of threads."""

    def __init__(self) -> None:
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": ThreadPoolExecutor(_THREADS, {"thread_name_prefix": "poll"})},
            job_defaults={"misfire_grace_time": None, "coalesce": True, "max_instances": 1},
        )
        self._clock = StepWatcher(system_clock)
        self._scheduled: Mapping[str, object] = {}
        self._scheduler.start()

    def follow(self, pollers: Mapping[str, Poller]) -> None:
        """Schedule these pollers and no others. One that is new or has new settings is polled at once."""
        for name in self._scheduled.keys() - pollers.keys():
            self._scheduler.remove_job(name)
        wanted = {name: (poller, poller.monitor, poller.source) for name, poller in pollers.items()}
        due = [name for name in pollers if self._scheduled.get(name) != wanted[name]]
        now = datetime.now(UTC)
        for place, name in enumerate(due):
            every = pollers[name].monitor.every
            # Spread the later polls over the interval. A thousand at once would use up their timeout
            # while they wait for connections.
            trigger = _FixedRateTrigger(every, now.timestamp() - every * place / len(due))
            self._scheduler.add_job(
                pollers[name].poll, trigger, id=name, next_run_time=now, replace_existing=True
            )
        self._scheduled = wanted

    def follow_clock(self) -> None:
        """Poll everything at once if the clock was stepped.

        APScheduler waits for a time of day, so a step back would delay every poll by that much.
        """
        if step := self._clock.read()[1]:
            log.warning("the clock was stepped by %+.0f s", step)
            for job in self._scheduler.get_jobs():
                job.modify(next_run_time=datetime.now(UTC))

    def stop(self) -> None:
        self._scheduler.shutdown(wait=False)
