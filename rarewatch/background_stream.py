"""A stand-in for standard error or output that never makes its caller wait."""

import io
import os
import select
import stat
import threading
from collections.abc import Callable
from contextlib import suppress

MAX_WAITING = 2 * 2**20
"""The bytes that may wait for the thread. It may hold as many again, which it is writing."""


class BackgroundStream(io.TextIOBase):
    """A text stream that a thread of its own writes out. Lines that find no room are dropped and counted.

    The thread writes to the descriptor itself. If it waited inside one of Python's buffered files, it would
    hold the lock that Python needs to flush that file at exit.
    """

    def __init__(self, descriptor: int, encoding: str, describe_gap: Callable[[int], str]) -> None:
        """`describe_gap` gives the line that stands in for a number of dropped lines."""
        self.dropped = 0
        """Lines that found no room, or whose write failed."""
        self._descriptor = descriptor
        self._own_descriptor = os.dup(descriptor)
        self._encoding = encoding
        self._describe_gap = describe_gap
        self._changed = threading.Condition()
        self._waiting = bytearray()
        self._overflow = 0
        """Lines that were dropped after those that wait."""
        self._is_writing = False
        self._in_mid_line = False
        _stop_direct_writes_from_waiting(descriptor)
        threading.Thread(target=self._write_for_ever, name="log-writer", daemon=True).start()

    def write(self, text: str) -> int:
        data = self._encode(text)
        with self._changed:
            if len(self._waiting) < MAX_WAITING:
                self._waiting += data
                self._changed.notify_all()
            else:
                self._overflow += data.count(b"\n")
                self.dropped += data.count(b"\n")
        return len(text)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._descriptor

    def drain(self, timeout: float) -> None:
        """Wait until all is written, for at most `timeout` seconds. `flush` does not wait."""
        with self._changed:
            self._changed.wait_for(lambda: not (self._waiting or self._is_writing), timeout)

    def _write_for_ever(self) -> None:
        unreported = 0
        while True:
            with self._changed:
                self._is_writing = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._waiting)
                # Take all at once: beside a busy poll, this thread gets few turns.
                data, self._waiting = self._waiting, bytearray()
                overflow, self._overflow = self._overflow, 0
                self._is_writing = True
            unreported = self._report_gap(unreported)
            failed = self._write_out(data).count(b"\n")
            with self._changed:
                self.dropped += failed
            unreported = self._report_gap(unreported + failed + overflow)

    def _report_gap(self, lines: int) -> int:
        """Say that lines were dropped. Return how many are still to be reported."""
        if not lines:
            return 0
        notice = self._encode("\n" * self._in_mid_line + self._describe_gap(lines))
        return lines if self._write_out(notice) else 0

    def _write_out(self, data: bytes | bytearray) -> bytes | bytearray:
        """Return what could not be written, as with a full disk or a broken pipe."""
        done = 0
        with suppress(OSError):
            while done < len(data):
                try:
                    done += os.write(self._own_descriptor, memoryview(data)[done:])
                except BlockingIOError:
                    select.select([], [self._own_descriptor], [])
        if done:
            self._in_mid_line = data[done - 1 : done] != b"\n"
        return data[done:]

    def _encode(self, text: str) -> bytes:
        return text.encode(self._encoding, "backslashreplace")


def _stop_direct_writes_from_waiting(descriptor: int) -> None:
    """Make a full pipe refuse what C libraries write to it, such as libpq's warnings, so that they go on.

    The pipe is opened anew, which only Linux allows, because its present mode is shared with other processes.
    """
    with suppress(OSError):
        if stat.S_ISFIFO(os.fstat(descriptor).st_mode):
            reopened = os.open(f"/proc/self/fd/{descriptor}", os.O_WRONLY | os.O_NONBLOCK)
            os.dup2(reopened, descriptor)
            os.close(reopened)
