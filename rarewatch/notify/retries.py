"""When a target is tried next, and with how many alerts."""

import random

from rarewatch.notify.senders.base import BatchError, RefusedError, SendError

FIRST_WAIT = 0.5
LONGEST_WAIT = 30.0
LONGEST_RETRY_AFTER = 3600.0


class Retries:
    """The backoff and the batch size for one target's next attempt. Times are monotonic seconds."""

    def __init__(self, max_wait: float = LONGEST_RETRY_AFTER) -> None:
        """No wait is longer than `max_wait`, whatever the receiver asks for."""
        self.failures = 0
        """The number of attempts in a row that have failed."""
        self.batch_limit: int | None = None
        self.rate_limited_until = 0.0
        """The end of the wait that the receiver asked for, or that its rate limit needs."""
        self._backoff_until = 0.0
        self._max_wait = max_wait

    @property
    def next_at(self) -> float:
        return max(self.rate_limited_until, self._backoff_until)

    def record(self, error: SendError | None, batch_size: int, pause: float, now: float) -> None:
        self.rate_limited_until = now + max(pause, min(error.retry_after if error else 0.0, self._max_wait))
        if error is None:
            self.batch_limit = None
        elif isinstance(error, RefusedError | BatchError):
            # Halve the batch, to find the one alert that makes it fail or a size that the receiver takes.
            self.batch_limit = max(batch_size // 2, 1)
        if error is None or isinstance(error, RefusedError):
            self.reset_backoff()
        else:
            wait = min(FIRST_WAIT * 2 ** min(self.failures, 20), LONGEST_WAIT, self._max_wait)
            self._backoff_until = now + wait * random.uniform(0.75, 1.0)
            self.failures += 1

    def reset_backoff(self) -> None:
        """Forget the backoff, but not a wait that the receiver asked for."""
        self.failures = 0
        self._backoff_until = 0.0
