"""Makes a capture of a table: evenly spaced samples, with their gaps."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from nodes.formats.capture import Array, Capture, FileError, Notes, Progress, ReadOptions
from nodes.formats.tables.continuity import takes_turns
from nodes.formats.tables.counter import counted
from nodes.formats.tables.facts import Facts
from nodes.formats.tables.roles import best_axis, find_roles
from nodes.formats.tables.table import Column, Rows, Table, listed, unshadowed
from nodes.formats.tables.timing.resample import NEEDS_TIMES, resampled
from nodes.formats.tables.timing.timeline import Timeline, seconds_in
from nodes.formats.tables.units import scale_of
from nodes.formats.thresholds import with_threshold
from nodes.tracks import UNKNOWN_COUNT
from stream.chunk import Chunk


def table_capture(table: Table, options: ReadOptions, notes: Notes) -> Capture:
    columns, facts = unshadowed(table.columns), table.facts
    axes, channels, tracks = roles = find_roles(columns, options, notes)
    scales = [scale_of(column, facts, options, notes) for column in channels]
    wanted = channels + [column for each in tracks.values() for column in each]

    def rows_with(clocked: list[Column], others: list[Column]) -> Iterator[Rows]:
        return _timed_rows(table.rows([*map(columns.index, clocked + others + wanted)]), len(clocked), notes)

    if options.resample:
        if not (axis := best_axis(axes)) or not (unit := seconds_in(axis, facts)):
            raise FileError(NEEDS_TIMES)
        rows = resampled(rows_with([axis], []), options.resample * unit, len(channels), notes)
        timeline = Timeline(roles._replace(axes=[]), facts, ReadOptions(rate=options.resample), notes)
        timing, origin = f", resampled by column {axis}", axis.known[:1].sum() * unit
    else:
        if not options.column and sum(not column.is_axis and not column.track for column in columns) == 1:
            _check_turns(channels[0], facts, notes)
        timeline = Timeline(roles, facts, options, notes)
        rows, origin = rows_with(timeline.clocked, timeline.host), timeline.origin
        timing = f", timed by {_named(timeline.clocked)}" * bool(timeline.clocked)
    if options.counts:  # Places count from the end, after the columns of times.
        signal, counter = (wanted.index(each[0]) - len(wanted) for each in (channels, tracks["counts"]))
        rows = counted(rows, signal, counter, options.counts_zero, notes)
    own = tuple(column.threshold for column in channels if column.threshold)
    threshold = facts.get("threshold") if len(own) < len(channels) else own if own[1:] else own[0]
    is_restored = facts.get("restored") == 1 or any(each.track == "restored" for each in columns)
    rate, progress = timeline.rate, Progress()
    return Capture(
        _chunks(rows, timeline.indices, rate.hertz, len(channels), list(tracks), progress),
        rate.hertz,
        origin,
        with_threshold({"restored": True} if is_restored else {}, threshold),
        f"{_named(channels)}{table.place}{timing}" + "".join(f", with {name}" for name in tracks),
        notes,
        progress=progress,
        rate_source=rate.source,
        scales=scales,
    )


def _named(columns: list[Column]) -> str:
    return f"column{'s' * (len(columns) > 1)} {listed(columns)}"


def _check_turns(signal: Column, facts: Facts, notes: Notes) -> None:
    """For a table's only signal. Its values alone cannot prove that it holds several channels."""
    stated = facts.get("channels", 1)
    if facts.get("are_alternating") or (stated > 1 and takes_turns(signal.known, stated)):
        raise FileError(
            "its channels take turns in one column: export a column for each, or pass --column if they do not"
        )
    if count := next((each for each in (2, 3, 4) if takes_turns(signal.known, each)), 0):
        notes.add(f"its values look like {count} channels that take turns: check that it is one signal")


def _timed_rows(batches: Iterator[Rows], clocks: int, notes: Notes) -> Iterator[Rows]:
    """Those that have a value in each of the first columns, which are times."""
    for columns, progress in batches:
        timed = np.isfinite(columns[:clocks]).all(axis=0)
        if not timed.all():
            notes.add("rows with no time are left out")
            columns = [column[timed] for column in columns]
        if len(columns[0]):
            yield Rows([*(each.real.astype(float) for each in columns[:clocks]), *columns[clocks:]], progress)


def _chunks(
    batches: Iterator[Rows],
    place: Callable[[list[Array], int], Array],
    rate: float,
    width: int,
    tracks: list[str],
    progress: Progress,
) -> Iterator[Chunk]:
    """Takes rows of any times, then `width` channels, then as many columns for each track."""
    for columns, share in batches:
        progress.share = share
        starts = range(len(columns) - width * (1 + len(tracks)), len(columns), width)
        indices = place(columns[: starts[0]], len(columns[0]))
        samples, *others = (_joined(columns[at : at + width]) for at in starts)
        extra = {name: _track(name, values) for name, values in zip(tracks, others, strict=True)}
        samples = np.asarray(samples, np.result_type(samples, float))
        batch = Chunk(samples, 0, rate, trusted=extra.pop("trusted", None), tracks=extra)
        edges = [0, *(np.flatnonzero(np.diff(indices) != 1) + 1).tolist(), len(indices)]
        for first, last in pairwise(edges):
            yield batch[first:last].replace(start=indices[first])


def _joined(columns: list[Array]) -> Array:
    return np.column_stack(columns) if len(columns) > 1 else columns[0]


def _track(name: str, values: Array) -> Array:
    if name == "counts":
        return np.where(np.abs(values) < 128, values.real, np.int8(UNKNOWN_COUNT)).astype(np.int8)
    if name == "reasons":
        return np.where((values.real > 0) & (values.real < 256), values.real, 0).astype(np.uint8)
    return np.asarray(values == 1)
