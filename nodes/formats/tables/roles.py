"""Decides which column of a table gives the time, which are channels, and which are their tracks."""

from typing import NamedTuple

import numpy as np

from nodes.formats.capture import FLAG_TRACKS, MAX_CHANNELS, FileError, Notes, ReadOptions
from nodes.formats.tables.table import Column, find_columns, listed
from nodes.formats.tables.timing.clock import repeats


class Roles(NamedTuple):
    axes: list[Column]  # the times and row numbers
    channels: list[Column]
    tracks: dict[str, list[Column]]


def find_roles(columns: list[Column], options: ReadOptions, notes: Notes) -> Roles:
    counter = find_columns(options.counts, columns)[:1] if options.counts else []
    channels = _without(
        [column for name in options.column for column in find_columns(name, columns)], counter
    )
    spare = _without(columns, channels + counter)
    axes = [
        column
        for column in spare
        if column.is_axis and (len(columns) > 1 or column.label.is_time or column.label.is_sequence)
    ]
    used = axes
    if options.time_column is not None:
        used = [] if options.time_column.lower() == "none" else find_columns(options.time_column, spare)[:1]
    spare = _without(spare, used + axes)
    if not channels:
        usual = [column for column in spare if not column.is_extra and not column.is_logic]
        channels = [column for column in usual if not column.track] or usual[:1]
        if options.time_column is None and (axis := best_axis(axes)):
            _check_other_axes(axis, _without(axes, [axis]), notes)
    if not channels or any(column.label.is_time and column.rises for column in channels):
        raise FileError(f"a signal is needed, not only time: pass --column with one of {listed(columns)}")
    if len(channels) > MAX_CHANNELS:
        raise too_many_columns(len(channels))
    tracks = _tracks(_without(spare, channels), channels)
    if counter and (len(channels) > 1 or np.iscomplexobj(channels[0].head)):
        raise FileError(f"--counts goes with one real channel: pass --column with one of {listed(channels)}")
    return Roles(used, channels, tracks | ({"counts": counter} if counter else {}))


def best_axis(axes: list[Column]) -> Column | None:
    """Times that repeat come last: they are a logger's, beside the board's own."""
    return max(
        axes,
        key=lambda c: (not repeats(c.known), bool(c.label.seconds), c.label.is_time, not c.is_whole),
        default=None,
    )


def same_times(first: Column, second: Column) -> bool:
    """To within a sample, so that channels which are converted in turn still count as simultaneous."""
    length = min(len(first.known), len(second.known))
    return length < 2 or bool(
        np.abs(first.known[:length] - second.known[:length]).max() < np.ptp(first.known[:length]) / length
    )


def too_many_columns(count: int) -> FileError:
    return FileError(f"{count:,} columns are more than {MAX_CHANNELS} channels: pass --column")


def _without(columns: list[Column], others: list[Column]) -> list[Column]:
    excluded = set(others)
    return [column for column in columns if column not in excluded]


def _check_other_axes(axis: Column, others: list[Column], notes: Notes) -> None:
    for column in others:
        if same_times(axis, column):
            continue
        if column.label.texts and column.label == axis.label:
            raise FileError(
                f"columns {axis} and {column} give different times: pass --column and --time-column"
            )
        if not column.label.is_time and not column.is_whole:
            notes.add("columns left out because they keep rising, as time does", f"is {column}")


def _tracks(spare: list[Column], channels: list[Column]) -> dict[str, list[Column]]:
    """Each track that has a column for every channel. A lone channel's need not share its ending."""
    tracks = {}
    for name in dict.fromkeys(column.track for column in spare):
        if name in FLAG_TRACKS or (
            name == "counts" and len(channels) == 1 and np.isrealobj(channels[0].head)
        ):
            by_ending = {column.label.channel: column for column in spare if column.track == name}
            endings = [channel.label.channel for channel in channels]
            if by_ending.keys() >= set(endings):
                tracks[name] = [by_ending[ending] for ending in endings]
            elif len(channels) == 1:
                tracks[name] = list(by_ending.values())[-1:]
    return tracks
