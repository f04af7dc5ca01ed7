"""Logs the progress of a backfill, or of catching up after an outage, if that takes long."""

import logging

from rarewatch.display import format_duration, format_time
from rarewatch.monitoring.ingest.slices import Slice

_EVERY = 10.0


class BackfillLog:
    """Follows one monitor's slices, also through polls that fail half way."""

    def __init__(self, log: "logging.LoggerAdapter[logging.Logger]") -> None:
        self._log = log
        self._first: int | None = None
        self._began = self._logged_at = 0.0

    def counted(self, time_slice: Slice, now: float) -> None:
        """`now` is from a monotonic clock."""
        if time_slice.is_recount:
            return
        if self._first is None:
            self._first, self._began, self._logged_at = time_slice.start, now, now
        if time_slice.is_last:
            if self._logged_at > self._began:
                span, took = time_slice.end - self._first, round(now - self._began)
                self._log.info("read %s of history in %s", format_duration(span), format_duration(took))
            self._first = None
        elif now - self._logged_at >= _EVERY:
            self._logged_at = now
            done = 100 * (time_slice.end - self._first) // max(time_slice.goal - self._first, 1)
            self._log.info("reading history: %d%% done, up to %s", done, format_time(time_slice.end))
