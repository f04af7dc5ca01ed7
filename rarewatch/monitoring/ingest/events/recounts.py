"""Reads recent time again, to count the rows that arrived or changed after their slice was read.

Slices are gathered into short blocks, and what was counted in each block is stored. A block is read again
five minutes after its end, and once more after `recount`. Whatever a series has gained by then was late.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rarewatch.monitoring.ingest.slices import LONGEST_BLOCK, Slice
from rarewatch.monitoring.series.counts import Counts, Indexes, Mask, add_at
from rarewatch.monitoring.series.table import SeriesTable, require
from rarewatch.monitoring.storage.archive import Archive, Record
from rarewatch.monitoring.windows.increases import Increases
from rarewatch.monitoring.windows.periods import period_at
from rarewatch.monitoring.windows.rolling import RESOLUTION
from rarewatch.settings import CALENDAR_WINDOWS, Monitor

_FIRST_RECOUNT = 300.0
_ATTEMPTS = 5
_RECORD = "recount/block"


@dataclass
class Block:
    """A stretch of time that is read again as one slice."""

    start: int
    end: int
    age: float
    """How long after its end it was last read. Rows that were later than that are still missing."""
    over_max_series: bool
    part: int | None = None
    """Where its counts are in the archive. None while it is open, and they are in the table."""
    failed_reads: int = 0
    known_below: int | None = None
    """Set once series of this block were forgotten. Only those with a lower id can still be compared."""


class Recounts:
    """Remembers what was counted in the blocks that are still to be read again."""

    def __init__(self, monitor: Monitor, table: SeriesTable, archive: Archive, saved: Record) -> None:
        self._monitor = monitor
        self._table = table
        self._archive = archive
        self._blocks = [Block(*fields) for fields in saved.get("blocks", ())]
        self._next_part: int = saved.get("next_part", 0)
        first = min(_FIRST_RECOUNT, monitor.recount)
        # Late rows leave a window with the start of their block, so a block is no coarser than its buckets.
        lengths = [window.length for window in monitor.windows if window.length and window.length > first]
        self._width = min([LONGEST_BLOCK, *(length * RESOLUTION for length in lengths)])
        self._ages = first, monitor.recount
        table.declare("recount/failures", 0)
        table.declare("recount/trials", 0)
        table.declare_time("recount/counted_to", follows_clock=False)
        self._keep([block for block in self._blocks if block.age < monitor.recount])

    def due(self, until: float, watermark: int | None, goal: int) -> Iterator[Slice]:
        """The blocks to read now. The source has all rows that were written before `until`."""
        first, last = self._ages
        for block in list(self._blocks):
            next_age = first if block.age < first else last
            if block.part is not None and block.end <= (watermark or 0) and block.end + next_age <= until:
                yield Slice(block.start, block.end, goal, age=until - block.end, is_recount=True)

    def between(self, start: int, end: int, until: float, goal: int) -> list[Slice]:
        """The blocks in this time that were last read before `until`, whether they are due or not."""
        return [
            Slice(block.start, block.end, goal, age=until - block.end, is_recount=True)
            for block in self._blocks
            if block.start < end and block.end > start and block.age < until - block.end
        ]

    def seconds_between(self, start: int, end: int) -> int:
        """How much of this time is in blocks that will be read again."""
        return sum(max(min(end, block.end) - max(start, block.start), 0) for block in self._blocks)

    def failed(self, recount: Slice, too_heavy: bool) -> bool:
        """A block could not be read, though the source works. Returns whether it is now given up."""
        block = next((block for block in self._blocks if block.start == recount.start), None)
        if too_heavy:
            self._width = min(self._width, (recount.end - recount.start) / 2)
        if block is None:
            return False
        block.failed_reads += 1
        if block.failed_reads >= _ATTEMPTS:
            self._keep([other for other in self._blocks if other is not block])
        return block.failed_reads >= _ATTEMPTS

    def series_forgotten(self, forgotten: Mask) -> None:
        counted_to = np.fmax.reduce(self._table["recount/counted_to"][forgotten], initial=-np.inf)
        for block in self._blocks:
            if block.start < counted_to and block.known_below is None:
                block.known_below = self._table.next_id

    def add_slice(self, time_slice: Slice, increases: Increases, over_max_series: bool, alone: bool) -> None:
        """Note what a new slice counted. With `alone`, it gets a block of its own."""
        start, end = time_slice.start, time_slice.end
        if self._blocks and self._blocks[-1].end > start:
            # The clock was set back, and time without traffic is being read anew.
            self._keep([block for block in self._blocks if block.start < start])
            for each in self._blocks:
                each.end = min(each.end, start)
        if start == end or time_slice.age >= self._monitor.recount:
            return
        if (block := self._open_block()) and (
            alone or block.end != start or block.known_below is not None or self._is_full(block, end)
        ):
            self._close(block)
        if not (block := self._open_block()):
            self._blocks.append(block := Block(start, end, time_slice.age, over_max_series))
        block.end, block.age = end, min(block.age, time_slice.age)
        block.over_max_series |= over_max_series
        self._table.add_counts("recount/failures", increases.rows, increases.failures)
        self._table.add_counts("recount/trials", increases.rows, increases.trials)
        self._table.assign("recount/counted_to", increases.rows, end)
        if alone or self._is_full(block, end + self._monitor.every):
            self._close(block)

    def was_counted(self, recount: Slice) -> bool:
        return not any(block.start == recount.start and block.age < recount.age for block in self._blocks)

    def block_of(self, time_slice: Slice) -> Block:
        block = next(block for block in self._blocks if block.start == time_slice.start)
        if block.part is None:
            self._close(block)
        return block

    def counted_in(self, block: Block) -> tuple[Counts, Counts]:
        """The block's failures and trials so far, for every row of the table. It reads the archive."""
        assert block.part is not None
        record = require(self._archive, _RECORD, block.part)
        rows, known = self._table.rows_of(record["id"])
        zeros = np.zeros(self._table.size, dtype=np.int64)
        return add_at(zeros, rows, record["failures"][known]), add_at(zeros, rows, record["trials"][known])

    def recounted(self, block: Block, age: float, before: tuple[Counts, Counts], late: Increases) -> None:
        """Note that a block was read again. `before` is what `counted_in` gave."""
        block.age, block.failed_reads = age, 0
        if age >= self._monitor.recount:
            self._keep([other for other in self._blocks if other is not block])
        elif late.rows.size:
            failures, trials = (np.pad(counts, (0, self._table.size - len(counts))) for counts in before)
            self._store(
                block, add_at(failures, late.rows, late.failures), add_at(trials, late.rows, late.trials)
            )
            counted_to = np.fmax(self._table["recount/counted_to"][late.rows], block.end)
            self._table.assign("recount/counted_to", late.rows, counted_to)

    def needed_series(self) -> Mask:
        """The series that a block refers to. If one were forgotten, all its rows there would look late."""
        return self._table["recount/counted_to"] > (self._blocks[0].start if self._blocks else np.inf)

    def clear(self) -> None:
        self._keep([])

    def save(self) -> Record:
        return {
            "blocks": [list(vars(block).values()) for block in self._blocks],
            "next_part": self._next_part,
        }

    def _open_block(self) -> Block | None:
        return self._blocks[-1] if self._blocks and self._blocks[-1].part is None else None

    def _is_full(self, block: Block, end: float) -> bool:
        """Whether the block cannot grow to `end`. It must not cross the end of a calendar period."""
        units = (window.name for window in self._monitor.windows if window.name in CALENDAR_WINDOWS)
        period_ends = (period_at(block.start, unit, self._monitor.timezone)[1] for unit in units)
        return end > min([block.start + self._width, *period_ends])

    def _close(self, block: Block) -> None:
        block.part, self._next_part = self._next_part, self._next_part + 1
        self._store(block, self._table["recount/failures"], self._table["recount/trials"])
        self._empty_open_block()

    def _empty_open_block(self) -> None:
        self._table.reset("recount/failures")
        self._table.reset("recount/trials")

    def _store(self, block: Block, failures: Counts, trials: Counts) -> None:
        assert block.part is not None
        rows: Indexes = np.flatnonzero(trials != 0)
        record = {"id": self._table["id"][rows], "failures": failures[rows], "trials": trials[rows]}
        self._archive.put(_RECORD, record, block.part)

    def _keep(self, kept: list[Block]) -> None:
        starts = {block.start for block in kept}
        for block in self._blocks:
            if block.start in starts:
                continue
            if block.part is None:
                self._empty_open_block()
            else:
                self._archive.delete(_RECORD, block.part)
        self._blocks = kept
