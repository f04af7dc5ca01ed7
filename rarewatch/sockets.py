"""Waking a thread that is blocked on a socket."""

import os
import socket
from contextlib import suppress


class SocketCutter:
    """A duplicate of a socket's descriptor, through which another thread can wake a blocked read.

    The original descriptor is not safe for this: its owner may close it at any moment, and the
    system may then give the same number to another socket.
    """

    def __init__(self, descriptor: int) -> None:
        self._socket = socket.socket(fileno=os.dup(descriptor))

    def cut(self) -> None:
        """Shut the connection down, so that reads and writes on it return. It is safe to call again."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        """Release the duplicate. The original descriptor stays open."""
        self._socket.close()
