"""Makes a capture of any table of numbers: picks its columns, applies their units and finds its gaps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nodes.formats.capture import (
    FLAGS,
    MAX_CHANNELS,
    UNKNOWN_COUNT,
    Array,
    Block,
    Capture,
    FileError,
    Notes,
    ReadOptions,
    known_rate,
)
from nodes.formats.tables.clock import Clock, simplest
from nodes.formats.tables.labels import Label
from nodes.formats.thresholds import with_threshold


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1, as a user counts
    label: Label
    head: Array  # its first values
    threshold: float | None = None  # where the file gives one for each channel

    def __str__(self) -> str:
        return f'{self.number} "{self.label}"' if self.label.texts else str(self.number)

    @property
    def known(self) -> Array:
        return np.asarray(self.head.real[np.isfinite(self.head)], float)

    @property
    def is_whole(self) -> bool:
        return bool((self.known % 1 == 0).all())

    @property
    def rises(self) -> bool:
        """Whether it counts time or rows. A folded signal cannot keep rising."""
        spacing = np.diff(self.known)
        enough = min(max(len(spacing), 1), 16)
        return bool((spacing > 0).sum() >= enough and (spacing < 0).sum() <= 1 and not self.label.volts)

    @property
    def track(self) -> str | None:
        """An ADC's codes are called counts too, but they are larger."""
        fits = self.label.track == "folds" or (abs(self.known) <= 128).all()
        return self.label.track if fits and self.is_whole else None


class Rows(NamedTuple):
    columns: list[Array]
    progress: float


class Table(NamedTuple):
    columns: list[Column]
    rows: Callable[[list[int], Notes], Iterator[Rows]]  # streams the columns at these places in `columns`
    facts: Mapping[str, float]
    place: str = ""  # where in the file it lies


def table_capture(table: Table, options: ReadOptions) -> Capture:
    axis, channels, tracks = _roles(table.columns, options)
    notes = Notes()
    clock, rate, origin = _timing(axis, table.facts, options.rate, notes)
    wanted = ([axis] if axis else []) + channels + [column for each in tracks.values() for column in each]
    rows = table.rows([table.columns.index(column) for column in wanted], notes)
    units = [column.label.volts or table.facts.get("volts", 1.0) for column in channels]
    source = f"column{'s' * (len(channels) > 1)} {_listed(channels)}{table.place}"
    source += f", timed by column {axis}" if axis else ""
    source += "".join(f", with {name}" for name in tracks)
    own = tuple(column.threshold for column in channels if column.threshold)
    threshold = table.facts.get("threshold") if len(own) < len(channels) else own if own[1:] else own[0]
    meta = with_threshold({}, threshold)
    return Capture(_blocks(rows, clock, units, list(tracks), notes), rate, origin, meta, source, notes)


def choose_channels(count: int, names: Sequence[str]) -> tuple[int | list[int], str]:
    """For a file whose columns are all channels: the index that picks those asked for, and words for them."""
    columns = [Column(number + 1, Label(), np.empty(0)) for number in range(count)]
    chosen = [column for name in names for column in _find(name, columns)] or columns
    places = [column.number - 1 for column in chosen]
    return (places, f"channels {_listed(chosen)}") if len(places) > 1 else (places[0], f"channel {chosen[0]}")


def _find(name: str, columns: Sequence[Column]) -> list[Column]:
    """What a user means by a name, or else by a number: oscilloscopes name channels `1` and `2`."""
    found = [c for c in columns if c.label.answers_to(name)] or [c for c in columns if name == str(c.number)]
    if not found:
        raise FileError(f'no column of numbers is called "{name}": choose from {_listed(columns)}')
    return found


def _listed(columns: Sequence[Column]) -> str:
    return ", ".join(map(str, columns[:MAX_CHANNELS]))


def _roles(
    columns: list[Column], options: ReadOptions
) -> tuple[Column | None, list[Column], dict[str, list[Column]]]:
    """Which column gives the time, which are channels, and which are their tracks."""
    channels = [column for name in options.column for column in _find(name, columns)]
    spare = [column for column in columns if column not in channels]
    axes = [c for c in spare if c.label.is_time or (c.rises and len(columns) > 1 and not c.track)]
    if options.time_column is None:
        axis = max(axes, key=lambda c: (bool(c.label.seconds), c.label.is_time, not c.is_whole), default=None)
    else:
        axis = None if options.time_column.lower() == "none" else _find(options.time_column, spare)[0]
    spare = [column for column in spare if column not in (axis, *axes)]
    channels = channels or [column for column in spare if not column.track] or spare[:1]
    if not channels or any(column.label.is_time and column.rises for column in channels):
        raise FileError(f"a signal is needed, not only time: pass --column with one of {_listed(columns)}")
    if len(channels) > MAX_CHANNELS:
        raise FileError(f"{len(channels):,} columns are more than {MAX_CHANNELS} channels: pass --column")
    return axis, channels, _tracks([column for column in spare if column not in channels], channels)


def _tracks(spare: list[Column], channels: list[Column]) -> dict[str, list[Column]]:
    """Each track that has a column for every channel. A lone channel's need not share its ending."""
    tracks = {}
    for name in dict.fromkeys(column.track for column in spare):
        if name in FLAGS or (name == "counts" and len(channels) == 1 and np.isrealobj(channels[0].head)):
            by_ending = {column.label.channel: column for column in spare if column.track == name}
            endings = [channel.label.channel for channel in channels]
            if by_ending.keys() >= set(endings):
                tracks[name] = [by_ending[ending] for ending in endings]
            elif len(channels) == 1:
                tracks[name] = list(by_ending.values())[-1:]
    return tracks


def _timing(
    axis: Column | None, facts: Mapping[str, float], given: float | None, notes: Notes
) -> tuple[Clock | None, float, float]:
    """The clock, the rate and the time of the first row. A rate that the user gives always holds."""
    stated, origin = given or facts.get("rate"), facts.get("origin", 0.0)
    if axis is None:
        return None, known_rate(stated), origin
    stamps, unit = axis.known, axis.label.seconds or (facts.get("seconds") if axis.label.is_time else None)
    if len(stamps) < 2:
        raise FileError(f"column {axis} has fewer than two times: pass --time-column none and --rate")
    clock = Clock(stamps, 1 / (stated * (unit or 1)) if stated else None, notes)
    if not unit and (axis.is_whole or str(axis.label).endswith((")", "]"))):  # row numbers, or unknown ticks
        rate = known_rate(stated)
        return clock, rate, origin + stamps[0] / clock.step / rate
    rate = simplest(1 / (clock.step * (unit or 1)), clock.relative_error)
    mismatch = abs(stated / rate - 1) if stated else 0
    if stated and mismatch > 0.01:
        notes.add(f"the time column gives {rate:g} Hz, but the stated rate is {stated:g} Hz")
        if not unit:
            return clock, stated, stamps[0] / clock.step / stated
    # A header's rate is often rounded, or is the instrument's own before the export thinned it out.
    if stated and (given or mismatch < clock.relative_error):
        rate = stated
    return clock, rate, stamps[0] * (unit or 1)


def _blocks(
    batches: Iterator[Rows], clock: Clock | None, units: list[float], tracks: list[str], notes: Notes
) -> Iterator[Block]:
    position = 0
    for columns, progress in batches:
        if clock:
            stamps, *columns = columns
            timed = np.isfinite(stamps)
            if not timed.all():
                notes.add("rows with no time are left out")
                columns = [column[timed] for column in columns]
            if not timed.any():
                continue
            indices = clock.indices(stamps[timed].real.astype(float))
        else:
            indices = position + np.arange(len(columns[0]))
            position += len(indices)
        volts = [values * np.float64(unit) for values, unit in zip(columns, units, strict=False)]
        samples, width = _side_by_side(volts), len(volts)
        extra = {
            name: _track(name, _side_by_side(columns[place * width : (place + 1) * width]))
            for place, name in enumerate(tracks, 1)
        }
        edges = [0, *(np.flatnonzero(np.diff(indices) != 1) + 1).tolist(), len(indices)]
        for first, last in pairwise(edges):
            yield Block(samples, int(indices[first]) - first, extra, progress).cut(first, last)


def _side_by_side(columns: list[Array]) -> Array:
    return np.column_stack(columns) if len(columns) > 1 else columns[0]


def _track(name: str, values: Array) -> Array:
    if name == "counts":
        return np.where(np.abs(values) < 128, values.real, np.int8(UNKNOWN_COUNT)).astype(np.int8)
    return np.asarray(values == 1)
