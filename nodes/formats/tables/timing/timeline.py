"""Settles a table's rate, and gives each row its sample index.

The sample clock is the best column of times or row numbers, if there is one. A sequence number beside it,
and the times at which the rows arrived, can only add gaps.
"""

import numpy as np

from nodes.formats.capture import Array, FileError, Notes, ReadOptions, known_rate
from nodes.formats.tables.facts import Facts
from nodes.formats.tables.roles import Roles, best_axis
from nodes.formats.tables.table import Column
from nodes.formats.tables.timing.arrivals import Arrivals, arrivals_in
from nodes.formats.tables.timing.clock import Clock, simplest
from nodes.formats.tables.timing.rate import Rate
from nodes.formats.tables.timing.sequence import Sequence


def seconds_in(axis: Column, facts: Facts) -> float | None:
    """In one unit of a time column. None for row numbers and for ticks of an unknown length."""
    is_ticks = axis.is_whole or str(axis.label).endswith((")", "]"))
    return _stated_seconds(axis, facts) or (None if is_ticks else 1.0)


def _stated_seconds(axis: Column, facts: Facts) -> float | None:
    return axis.label.seconds or (facts.get("seconds") if axis.label.is_time else None)


class Timeline:
    """`indices` takes the values of `clocked`, and then of `host` if there is one."""

    def __init__(self, roles: Roles, facts: Facts, options: ReadOptions, notes: Notes) -> None:
        self._notes, self._index, self._last_arrival = notes, -1, np.nan
        stated = Rate(options.rate, "as given") if options.rate else facts.get("rate")
        is_simulated = any(column.label.is_node for column in roles.channels)
        hosts = {} if is_simulated or options.time_column else _hosts(roles.axes, facts, stated, notes)
        axis = best_axis([column for column in roles.axes if column not in hosts])
        # Beside a sample clock, a column of numbers with no telling name may be a spreadsheet's own.
        others = [c for c in roles.axes if c is not axis and c.counting and c.label.is_sequence]
        self.clocked = [axis, *others] if axis else []
        self._sequences = {c: Sequence(c, roles.channels[0], notes) for c in self.clocked if c.counting}
        if hosts and not stated and not (axis and seconds_in(axis, facts)):
            column, arrivals = next(iter(hosts.items()))
            raise FileError(
                f"the times in column {column} are uneven, as times of arrival are{_averaging(arrivals)}: "
                "pass --rate, or --resample HZ if they are a simulator's"
            )
        self._clocks = [self._clock(c, facts, stated, is_simulated) for c in self.clocked]
        self.rate, self.origin = self._timing(axis, facts, stated, bool(options.rate))
        if self.rate.doubt:
            notes.add(self.rate.doubt)
        paced = [c for c in hosts if hosts[c].keep_pace(self.rate.hertz) and (not axis or axis.counting)]
        self.host = paced[:1]
        self._arrivals = hosts[paced[0]] if paced else None

    def indices(self, columns: list[Array], length: int) -> Array:
        """Of the next rows, from 0. Where columns disagree on a gap, the longest holds."""
        advances = np.ones(length, np.int64)
        for column, clock, stamps in zip(self.clocked, self._clocks, columns, strict=False):
            counts = self._sequences[column].counted(stamps) if column.counting else stamps
            advances = np.maximum(advances, clock.advances(counts))
        if self._arrivals:
            advances += self._lost(self._arrivals, columns[-1].real, advances)
        indices: Array = self._index + np.cumsum(advances)
        self._index = indices[-1]
        return indices

    def _lost(self, arrivals: Arrivals, stamps: Array, advances: Array) -> Array:
        """A sequence number shows every loss but one of whole periods."""
        lost = arrivals.lost(np.append(self._last_arrival, stamps), advances, self.rate.hertz)
        period = max([1.0, *(sequence.period for sequence in self._sequences.values())])
        lost, self._last_arrival = (np.rint(lost / period) * period).astype(np.int64), stamps[-1]
        if len(places := np.flatnonzero(lost)):
            where = f"after sample {self._index + advances[: places[0]].sum():,}"
            self._notes.add("gaps whose length is judged from the times of arrival", where, len(places))
        return lost

    def _clock(self, axis: Column, facts: Facts, stated: Rate | None, is_simulated: bool) -> Clock:
        if len(axis.known) < 2:
            raise FileError(f"column {axis} has fewer than two times: pass --time-column none and --rate")
        if axis.counting:
            return Clock(self._sequences[axis].counted(axis.known, is_trial=True), 1.0, self._notes)
        expected = 1 / (stated.hertz * (seconds_in(axis, facts) or 1)) if stated else None
        return Clock(axis.known, expected, self._notes, is_simulated)

    def _timing(
        self, axis: Column | None, facts: Facts, stated: Rate | None, is_given: bool
    ) -> tuple[Rate, float]:
        """The rate, and the time of the first row. A rate that the user gives always holds."""
        origin = facts.get("origin", 0.0)
        if not axis or not (unit := seconds_in(axis, facts)):
            hertz = known_rate(stated.hertz if stated else None)
            assert stated
            return stated, origin + (self._clocks[0].first / hertz if axis else 0)
        clock = self._clocks[0]
        hertz = simplest(1 / (clock.step * unit), clock.relative_error)
        mismatch = abs(stated.hertz / hertz - 1) if stated else 0
        if stated and mismatch > 0.01:
            self._notes.add(f"the time column gives {hertz:g} Hz, but the stated rate is {stated.hertz:g} Hz")
            if not _stated_seconds(axis, facts):
                return stated, clock.first / stated.hertz
        # A header's rate is often rounded, or is the instrument's own before the export thinned it out.
        is_stated = stated and (is_given or mismatch < clock.relative_error)
        rate = stated._replace(doubt="") if stated and is_stated else Rate(hertz, "from the times")
        return rate, axis.known[0] * unit


def _hosts(axes: list[Column], facts: Facts, stated: Rate | None, notes: Notes) -> dict[Column, Arrivals]:
    """The columns that hold times of arrival."""
    hosts = {}
    for column in axes:
        unit, rate = seconds_in(column, facts), stated.hertz if stated else None
        if not column.counting and (arrivals := arrivals_in(column.known, unit, rate)):
            hosts[column] = arrivals
            notes.add(
                f"column {column} is taken for times of arrival{_averaging(arrivals)}, "
                "which do not show a short loss"
            )
    return hosts


def _averaging(arrivals: Arrivals) -> str:
    return f", at {arrivals.hertz:.4g} Hz on average" if np.isfinite(arrivals.hertz) else ""
