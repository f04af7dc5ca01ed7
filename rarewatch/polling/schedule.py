"""Runs polls on time with APScheduler. No monitor waits for another, or stalls when the clock is set."""

import logging
from collections import defaultdict
from collections.abc import Mapping
from datetime import UTC, datetime

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from rarewatch.polling.clock import StepWatcher, system_clock
from rarewatch.polling.poller import Poller
from rarewatch.polling.turns import Turns

log = logging.getLogger(__name__)

_MOST_THREADS = 100_000
"""In effect there is no limit. A thread is made only when all are busy."""
_TOGETHER = 0.5
"""Polls that would start within these seconds of each other form a group, and take turns in one thread."""


class _FixedRateTrigger(BaseTrigger):  # type: ignore[misc]
    """Fires at `origin` plus each multiple of `every` seconds, no matter when the last run was."""

    def __init__(self, every: float, origin: float) -> None:
        self._every, self._origin = every, origin

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        # Add a millisecond, because the previous time was rounded to whole microseconds.
        intervals = ((previous_fire_time or now).timestamp() + 1e-3 - self._origin) // self._every
        return datetime.fromtimestamp(self._origin + (intervals + 1) * self._every, UTC)


class Schedule:
    """Calls each poller at its monitor's interval. APScheduler has one job for each group of them."""

    def __init__(self) -> None:
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": ThreadPoolExecutor(_MOST_THREADS, {"thread_name_prefix": "group"})},
            # A job only hands out its group's polls, and `Turns` skips those that are still running.
            job_defaults={"misfire_grace_time": None, "coalesce": True, "max_instances": _MOST_THREADS},
        )
        self._turns = Turns()
        self._clock = StepWatcher(system_clock)
        self._scheduled: Mapping[Poller, object] = {}
        self._scheduler.start()

    def follow(self, pollers: Mapping[str, Poller]) -> None:
        """Schedule these pollers and no others. One that is new or has new settings is polled at once."""
        wanted = {poller: (poller.monitor, poller.source) for poller in pollers.values()}
        due = [poller for poller, settings in wanted.items() if self._scheduled.get(poller) != settings]
        unchanged = wanted.keys() - due
        for job in self._scheduler.get_jobs():
            if kept := [poller for poller in job.args[0] if poller in unchanged]:
                job.modify(args=[kept])
            else:
                job.remove()
        groups: dict[tuple[float, float], list[Poller]] = defaultdict(list)
        for place, poller in enumerate(due):
            # Spread the later polls over the interval. A thousand at once would use up their timeout
            # while they wait for connections.
            every = poller.monitor.every
            groups[every, every * place / len(due) // _TOGETHER * _TOGETHER].append(poller)
        now = datetime.now(UTC)
        for (every, offset), group in groups.items():
            trigger = _FixedRateTrigger(every, now.timestamp() - offset)
            self._scheduler.add_job(self._turns.poll, trigger, [group], next_run_time=now)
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
