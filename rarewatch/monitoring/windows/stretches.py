"""A short list of stretches of time."""

from collections.abc import Sequence

_MOST = 64


class Stretches:
    """The last stretches of some kind, in order. Those under `shortest` seconds are not kept for long."""

    def __init__(self, saved: Sequence[Sequence[float]], shortest: float = 0.0) -> None:
        self._stretches = [(start, end) for start, end in saved]
        self._shortest = shortest

    def add(self, start: float, end: float) -> None:
        """No stretch may lie after this one."""
        self.remove(start, end)
        if self._stretches and self._stretches[-1][1] == start:
            start = self._stretches.pop()[0]
        kept = [(first, last) for first, last in self._stretches if last - first >= self._shortest]
        self._stretches = [*kept, (start, end)][-_MOST:]

    def remove(self, start: float, end: float) -> None:
        if self._stretches and start < self._stretches[-1][1]:
            parts = (((a, min(b, start)), (max(a, end), b)) for a, b in self._stretches)
            self._stretches = [(a, b) for pair in parts for a, b in pair if a < b]

    def overlap(self, start: float, end: float) -> float:
        return sum(max(min(end, last) - max(start, first), 0.0) for first, last in self._stretches)

    def edges(self) -> list[float]:
        return [edge for stretch in self._stretches for edge in stretch]

    def save(self) -> list[list[float]]:
        return list(map(list, self._stretches))
