"""Finds the time up to which a PostgreSQL standby has all that its primary wrote.

The time of the last replayed commit is always a safe answer, but it stands still while the primary is idle.
So the standby's position in the log is also compared with the position that the primary is known to have.
"""

import math
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

IS_STANDBY = "SELECT pg_is_in_recovery()"
MAY_READ_RECEIVER = "SELECT has_table_privilege('pg_stat_wal_receiver', 'SELECT')"
STATUS = """
SELECT CAST(extract(epoch FROM clock_timestamp()) AS float8),
       CAST(extract(epoch FROM pg_last_xact_replay_timestamp()) AS float8),
       pg_last_wal_replay_lsn() - '0/0',
       pg_last_wal_receive_lsn() - '0/0',
       receiver.pid IS NOT NULL AND coalesce(receiver.status, 'streaming') = 'streaming',
       receiver.latest_end_lsn - '0/0',
       CAST(extract(epoch FROM receiver.last_msg_send_time) AS float8),
       CAST(extract(epoch FROM receiver.last_msg_receipt_time) AS float8),
       (SELECT CAST(setting AS float8) / 1000 FROM pg_settings WHERE name = 'wal_receiver_timeout')
FROM (SELECT 1) AS one LEFT JOIN pg_stat_wal_receiver AS receiver ON true
"""
STATUS_WITHOUT_RECEIVER = """
SELECT CAST(extract(epoch FROM clock_timestamp()) AS float8),
       CAST(extract(epoch FROM pg_last_xact_replay_timestamp()) AS float8),
       pg_last_wal_replay_lsn() - '0/0',
       pg_last_wal_receive_lsn() - '0/0',
       pg_last_wal_receive_lsn() IS NOT NULL, NULL, NULL, NULL, 0
"""
"""For an account that may not read pg_stat_wal_receiver. It cannot tell a lost primary from an idle one."""

_SECOND_LOOK = 0.05
"""Seconds between two looks. A standby that is catching up can seem to have done so at any one moment."""
_LATE_ANSWER = 2.0
_MOST_MARKS = 1000


class ReplayStatus(NamedTuple):
    """The row of STATUS. Times are Unix seconds, and positions are bytes of the log."""

    now: float
    last_commit: float | None
    replayed: int | None
    received: int | None
    is_streaming: bool
    primary_position: int | None
    """Where the primary's last message said that its log ends.

    An account without pg_read_all_stats sees neither this nor the two times of that message.
    """
    sent_at: float | None
    heard_at: float | None
    receiver_timeout: float

    @property
    def seems_caught_up(self) -> bool:
        if not self.is_streaming or self.replayed is None or self.received is None:
            return False
        # After a restart, `received` stays at the beginning of a log file until the primary writes again. It
        # also does while the receiver is still connecting, and only the primary's position tells those apart.
        if self.primary_position is None or self.heard_at is None:
            return self.replayed == self.received
        if self.replayed < self.received:
            return False
        # An idle primary is asked for an answer after half of the timeout. Without a timeout it is never
        # asked, so its silence means nothing.
        patience = self.receiver_timeout / 2 + _LATE_ANSWER if self.receiver_timeout else math.inf
        return self.replayed >= self.primary_position and self.now - self.heard_at <= patience


class ReplayProgress:
    """Remembers where the primary's log ended at earlier times. Any thread may call it.

    Once replay has passed such a mark, it is complete up to that time, even if nothing was committed.
    """

    def __init__(self) -> None:
        self._marks: dict[int, float] = {}
        self._lock = threading.Lock()

    def complete_until(self, read_status: Callable[[], ReplayStatus]) -> float:
        first = status = read_status()
        if first.seems_caught_up:
            time.sleep(_SECOND_LOOK)
            status = read_status()
        caught_up = first.seems_caught_up and status.seems_caught_up and status.received == first.received
        with self._lock:
            for each in (first, status):
                if each.is_streaming and each.primary_position is not None and each.sent_at is not None:
                    self._mark(each.primary_position, each.sent_at)
            if caught_up and status.sent_at is None and status.received is not None:
                self._mark(status.received, first.now)
            passed = self._latest_mark_up_to(status.replayed or 0)
        return math.inf if caught_up else max(passed, status.last_commit or -math.inf)

    def _mark(self, position: int, moment: float) -> None:
        if len(self._marks) >= _MOST_MARKS:
            self._marks = dict(list(self._marks.items())[::2])
        self._marks[position] = max(moment, self._marks.get(position, moment))

    def _latest_mark_up_to(self, replayed: int) -> float:
        """Return the time of the latest mark that replay has passed, and forget the earlier ones."""
        passed = (moment for position, moment in self._marks.items() if position <= replayed)
        latest = max(passed, default=-math.inf)
        self._marks = {position: moment for position, moment in self._marks.items() if moment >= latest}
        return latest
