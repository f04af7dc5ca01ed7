"""All that a monitor has counted: each kind of reading, folded into every window."""

from dataclasses import dataclass

import numpy as np

from rarewatch.monitoring.ingest.baselines import Baselines
from rarewatch.monitoring.ingest.slices import Slice, Watermark
from rarewatch.monitoring.readings import Readings
from rarewatch.monitoring.series.counts import Indexes, Mask, replace_at
from rarewatch.monitoring.series.presence import Presence
from rarewatch.monitoring.series.table import SeriesTable
from rarewatch.monitoring.storage.archive import Archive, Record
from rarewatch.monitoring.windows.base import WindowCounts
from rarewatch.monitoring.windows.calendar import CalendarCounts
from rarewatch.monitoring.windows.increases import Increases
from rarewatch.monitoring.windows.rolling import RollingCounts
from rarewatch.settings import CALENDAR_WINDOWS, Monitor, Window

ALL_REMEMBERS = 35 * 86400.0
"""The `all` window never empties, so it keeps an unseen series of events only this long."""


@dataclass(frozen=True)
class Intake:
    """What one query's rows told us, as masks over all series."""

    returned: Mask
    usable: Mask
    """Counted up to date, so an alert may start."""
    informed: dict[str | None, Mask]
    """By window name, and None for no window: there is news, so an alert may end."""
    increases: Increases | None = None
    resets: int = 0


def stored_name(window: Window) -> str:
    """`60m` and `1h` are one window."""
    return f"{window.length:.15g}s" if window.length else window.name


class History:
    def __init__(self, monitor: Monitor, table: SeriesTable, archive: Archive, saved: Record) -> None:
        self._monitor = monitor
        self._table = table
        self._archive = archive
        self.counted_to: float | None = saved.get("counted_to")
        """The moment at which the windows end."""
        self.presence = Presence(monitor, table)
        self.watermark = Watermark(monitor, saved.get("watermark", {}))
        self._baselines = Baselines(monitor, table, saved.get("form")) if monitor.kind == "counter" else None
        self._tallies = self._open_tallies(saved.get("windows", {}))

    def tally(self, window: Window) -> WindowCounts:
        return self._tallies[stored_name(window)]

    def query_changed(self) -> None:
        self.watermark.query_changed()
        if self._baselines:
            self._baselines.discard()

    def take(self, readings: Readings, now: float, piece: Slice | None) -> Intake:
        end = piece.end if piece else now
        # First the one step that reads the archive: if that fails, nothing is half counted.
        for tally in self._tallies.values():
            tally.expire(end)
        rows, rejected, back = self.presence.admit(readings, now)
        returned = self._table.mask(rows) | self._table.mask(rejected)
        if self._baselines:
            if readings.trial_rate is not None:
                # Nothing says that the line ran while its series was away.
                self._baselines.discard(self._table.mask(back))
            intake = self._take_counters(self._baselines, readings, rows, returned, now)
        elif piece is not None:
            # These left with their windows empty, so they begin to fill them anew.
            self._table.assign("data_at", back, np.nan)
            intake = self._take_events(readings, rows, rejected, returned, piece)
        else:
            intake = self._take_snapshot(readings, rows, rejected, returned, now)
        self.counted_to = end
        for calendar in self._calendars():
            calendar.advance(end)
        return intake

    def see_off(self, now: float, returned: Mask) -> Mask:
        holds_counts = np.zeros(self._table.size, dtype=bool)
        for window in self._monitor.windows if self._monitor.kind == "events" else ():
            held = self.tally(window).holds_counts()
            if window.name == "all":
                held &= now - self._table["seen_at"] < max(ALL_REMEMBERS, self._monitor.forget_after)
            holds_counts |= held
        return self.presence.see_off(now, returned, holds_counts)

    def forget(self, now: float) -> None:
        owed_to_reports = np.zeros(self._table.size, dtype=bool)
        for tally in self._calendars():
            owed_to_reports |= tally.holds_counts()
        self.presence.forget(now, owed_to_reports)

    def shift_times(self, step: float) -> None:
        """Events keep the database's time, which our clock's step does not move."""
        if self._monitor.kind == "events":
            self.watermark.clock_stepped(step)
        elif self.counted_to is not None:
            self.counted_to += step
            for tally in self._tallies.values():
                tally.shift_times(step)

    def save(self) -> Record:
        return {
            "counted_to": self.counted_to,
            "watermark": self.watermark.save(),
            "form": self._baselines and self._baselines.form,
            "windows": {name: tally.save() for name, tally in self._tallies.items()},
        }

    def _take_counters(
        self, baselines: Baselines, readings: Readings, rows: Indexes, returned: Mask, now: float
    ) -> Intake:
        table = self._table
        step = baselines.step(rows, readings, now)
        self._note_data(step.moved, now, now - table["data_at"][step.moved])
        inside = {name: tally.add(step.increases) for name, tally in self._tallies.items()}
        informed: dict[str | None, Mask] = {
            window.name: table.mask(inside[stored_name(window)]) for window in self._monitor.windows
        }
        informed[None] = table.mask(step.increases.rows)
        usable = table.mask(rows) & ~table.mask(step.waiting)
        return Intake(returned, usable, informed, step.increases, step.resets)

    def _take_events(
        self, readings: Readings, rows: Indexes, rejected: Indexes, returned: Mask, piece: Slice
    ) -> Intake:
        assert readings.trials is not None
        table = self._table
        starts = np.full(len(rows), float(piece.start))
        increases = Increases(rows, readings.failures, readings.trials, starts, piece.end)
        # An empty slice only proves that the query runs. A careless BETWEEN would count its edge twice.
        increases = increases.only(starts < piece.end)
        self._note_data(rows[np.isnan(table["data_at"][rows])], piece.start, np.nan)
        for tally in self._tallies.values() if piece.start < piece.end else ():
            tally.add(increases)
        for calendar in self._calendars():
            calendar.cover_slice(piece.end - piece.start, rejected)
        self.watermark.counted(piece, bool((increases.trials != 0).any()))

        spoilt = table.mask(rejected)
        usable = table.mask(rows) | (self.presence.here & ~spoilt & ~np.isnan(table["data_at"]))
        table.assign("data_at", usable, piece.end)
        return Intake(returned, usable, self._everywhere(usable & ~spoilt), increases)

    def _take_snapshot(
        self, readings: Readings, rows: Indexes, rejected: Indexes, returned: Mask, now: float
    ) -> Intake:
        assert readings.trials is not None
        table, prefix = self._table, self._tallies["snapshot"].prefix
        table[prefix + "failures"] = replace_at(table[prefix + "failures"], rows, readings.failures)
        table[prefix + "trials"] = replace_at(table[prefix + "trials"], rows, readings.trials)
        table.assign("data_at", rows, now)
        usable = table.mask(rows)
        return Intake(returned, usable, self._everywhere(usable & ~table.mask(rejected)))

    def _everywhere(self, informed: Mask) -> dict[str | None, Mask]:
        return dict.fromkeys([None, *(window.name for window in self._monitor.windows)], informed)

    def _note_data(self, rows: Indexes, moment: float, silence: object) -> None:
        for tally in self._tallies.values():
            tally.resume(rows, np.broadcast_to(np.asarray(silence), rows.shape), moment)
        self._table.assign("data_at", rows, moment)

    def _calendars(self) -> list[CalendarCounts]:
        return [tally for tally in self._tallies.values() if isinstance(tally, CalendarCounts)]

    def _open_tallies(self, saved: dict[str, Record]) -> dict[str, WindowCounts]:
        wanted = {stored_name(window): window for window in self._monitor.windows}
        if self._monitor.kind != "snapshot":
            # Always counted, so that it is whole on the day that somebody asks for it.
            wanted.setdefault("all", Window("all", None, "anytime"))
        older = {
            name: self._open(wanted.get(name) or Window(name, record.get("length"), "explicit"), record)
            for name, record in saved.items()
        }
        tallies = {name: older.get(name) or self._open(window, {}) for name, window in wanted.items()}
        if self.counted_to is not None:
            for name in wanted.keys() - older.keys():
                tallies[name].inherit(list(older.values()), self.counted_to)
        for name in older.keys() - wanted.keys():
            older[name].delete()
        return tallies

    def _open(self, window: Window, saved: Record) -> WindowCounts:
        name, follows_clock = stored_name(window), self._monitor.kind != "events"
        if window.length:
            return RollingCounts(name, window.length, self._table, self._archive, saved, follows_clock)
        if window.name in CALENDAR_WINDOWS:
            return CalendarCounts(self._monitor, window, self._table, self._archive, saved)
        return WindowCounts(name, self._table, saved, follows_clock)
