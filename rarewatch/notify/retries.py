"""When a target is tried next, and with how many alerts."""

import random

from rarewatch.notify.senders.base import ChokedError, RefusedError, SendError

FIRST_WAIT = 0.5
LONGEST_WAIT = 30.0
LONGEST_RETRY_AFTER = 3600.0


class Retries:
    """Times are monotonic seconds."""

    def __init__(self, patience: float = LONGEST_RETRY_AFTER) -> None:
        """No wait is longer than `patience`, whatever the receiver asks for."""
        self.failures = 0
        """In a row."""
        self.batch_limit: int | None = None
        self.barred_until = 0.0
        """By the receiver's wish or its rate limit."""
        self._backoff_until = 0.0
        self._patience = patience

    @property
    def next_at(self) -> float:
        return max(self.barred_until, self._backoff_until)

    def record(self, error: SendError | None, batch_size: int, pause: float, now: float) -> None:
        self.barred_until = now + max(pause, min(error.retry_after if error else 0.0, self._patience))
        if error is None:
            self.batch_limit = None
        elif isinstance(error, RefusedError | ChokedError):
            # Halving finds the one alert that spoils a batch, and the size that the receiver can take.
            self.batch_limit = max(batch_size // 2, 1)
        if error is None or isinstance(error, RefusedError):
            self.hurry()
        else:
            wait = min(FIRST_WAIT * 2 ** min(self.failures, 20), LONGEST_WAIT, self._patience)
            self._backoff_until = now + wait * random.uniform(0.75, 1.0)
            self.failures += 1

    def hurry(self) -> None:
        """Forget the backoff, but not a wait that the receiver asked for."""
        self.failures = 0
        self._backoff_until = 0.0
