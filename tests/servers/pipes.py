"""A pipe that a test reads only when it chooses to."""

import os
from contextlib import suppress


class Pipe:
    """Give `writer` to the code under test."""

    def __init__(self):
        self._reader, self.writer = os.pipe()
        os.set_blocking(self._reader, False)
        self._data = b""

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.break_off()
        os.close(self.writer)

    def fill(self):
        """Fill it with empty lines, so that the next write waits."""
        os.set_blocking(self.writer, False)
        with suppress(BlockingIOError):
            while True:
                os.write(self.writer, b"\n" * 4096)
        os.set_blocking(self.writer, True)

    def read(self):
        """All that has come so far."""
        with suppress(BlockingIOError):
            while True:
                self._data += os.read(self._reader, 2**20)
        return self._data.decode()

    def break_off(self):
        if self._reader is not None:
            os.close(self._reader)
            self._reader = None
