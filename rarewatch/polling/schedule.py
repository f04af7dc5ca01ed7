"""APScheduler, set up so that no monitor waits for another and a stepped clock stalls none."""

import logging
from collections.abc import Mapping
from datetime import UTC, datetime

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from rarewatch.polling.clock import StepWatcher, system_clock
from rarewatch.polling.poller import Poller

log = logging.getLogger(__name__)

_THREADS = 100_000
"""No limit, in effect: a thread is made only when all are busy, and a monitor keeps at most one busy."""


class Schedule:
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
        """Poll these and no others. One that is new or has new settings is polled at once."""
        for name in self._scheduled.keys() - pollers.keys():
            self._scheduler.remove_job(name)
        wanted = {name: (poller, poller.monitor, poller.database) for name, poller in pollers.items()}
        for name, poller in pollers.items():
            if self._scheduled.get(name) != wanted[name]:
                self._scheduler.add_job(
                    poller.poll,
                    "interval",
                    seconds=poller.monitor.every,
                    id=name,
                    next_run_time=datetime.now(UTC),
                    replace_existing=True,
                )
        self._scheduled = wanted

    def follow_clock(self) -> None:
        """APScheduler waits for a time of day, which after a step back is that much further off."""
        if step := self._clock.read()[1]:
            log.warning("the clock was stepped by %+.0f s", step)
            for job in self._scheduler.get_jobs():
                job.modify(next_run_time=datetime.now(UTC))

    def stop(self) -> None:
        self._scheduler.shutdown(wait=False)
