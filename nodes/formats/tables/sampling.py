"""Makes a capture of a table: evenly spaced samples in volts, with their gaps."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from nodes.formats.capture import Array, Capture, FileError, Notes, Progress, ReadOptions, known_rate
from nodes.formats.tables.clock import Clock, is_bursty, simplest
from nodes.formats.tables.counter import counted
from nodes.formats.tables.resample import NEEDS_TIMES, resampled
from nodes.formats.tables.roles import find_roles, repeats
from nodes.formats.tables.table import Column, Rows, Table, listed
from nodes.formats.thresholds import with_threshold
from nodes.tracks import UNKNOWN_COUNT
from stream.chunk import Chunk


def table_capture(table: Table, options: ReadOptions, notes: Notes) -> Capture:
    axis, channels, tracks = find_roles(table.columns, options, notes)
    if axis and not (options.time_column or options.resample) and repeats(axis) and is_bursty(axis.known):
        notes.add(f"the times in column {axis} come in bursts, as times of arrival do, and are left out")
        axis = None
    wanted = ([axis] if axis else []) + channels + [column for each in tracks.values() for column in each]
    rows = table.rows([table.columns.index(column) for column in wanted])
    source = f"column{'s' * (len(channels) > 1)} {listed(channels)}{table.place}"
    if axis:
        rows = _timed_rows(rows, notes)
        source += f", {'resampled' if options.resample else 'timed'} by column {axis}"
    source += "".join(f", with {name}" for name in tracks)
    if options.resample:
        if not axis or not (unit := _seconds(axis, table.facts)):
            raise FileError(NEEDS_TIMES)
        clock, rate, origin = None, options.resample, axis.known[:1].sum() * unit
        rows = resampled(rows, rate * unit, len(channels), notes)
    else:
        is_simulated = any(column.label.is_node for column in channels)
        clock, rate, origin = _timing(axis, table.facts, options.rate, is_simulated, notes)
    if options.counts:  # Places count from the end, since resampling drops the time.
        signal, counter = (wanted.index(each[0]) - len(wanted) for each in (channels, tracks["counts"]))
        rows = counted(rows, signal, counter, options.counts_zero, notes)
    own = tuple(column.threshold for column in channels if column.threshold)
    threshold = table.facts.get("threshold") if len(own) < len(channels) else own if own[1:] else own[0]
    units, progress = [column.label.volts or column.volts for column in channels], Progress()
    chunks = _chunks(rows, clock, rate, units, list(tracks), progress)
    is_restored = table.facts.get("restored") == 1 or any(each.track == "restored" for each in table.columns)
    meta = with_threshold({"restored": True} if is_restored else {}, threshold)
    return Capture(chunks, rate, origin, meta, source, notes, progress=progress)


def _stated_seconds(axis: Column, facts: Mapping[str, float]) -> float | None:
    return axis.label.seconds or (facts.get("seconds") if axis.label.is_time else None)


def _seconds(axis: Column, facts: Mapping[str, float]) -> float | None:
    """In one unit of the time column. None for row numbers and for ticks of an unknown length."""
    is_ticks = axis.is_whole or str(axis.label).endswith((")", "]"))
    return _stated_seconds(axis, facts) or (None if is_ticks else 1.0)


def _timing(
    axis: Column | None, facts: Mapping[str, float], given: float | None, is_simulated: bool, notes: Notes
) -> tuple[Clock | None, float, float]:
    """The clock, the rate and the time of the first row. A rate that the user gives always holds."""
    stated, origin = given or facts.get("rate"), facts.get("origin", 0.0)
    if axis is None:
        return None, known_rate(stated), origin
    stamps, unit = axis.known, _seconds(axis, facts)
    if len(stamps) < 2:
        raise FileError(f"column {axis} has fewer than two times: pass --time-column none and --rate")
    clock = Clock(stamps, 1 / (stated * (unit or 1)) if stated else None, notes, is_simulated)
    if not unit:
        rate = known_rate(stated)
        return clock, rate, origin + stamps[0] / clock.step / rate
    rate = simplest(1 / (clock.step * unit), clock.relative_error)
    mismatch = abs(stated / rate - 1) if stated else 0
    if stated and mismatch > 0.01:
        notes.add(f"the time column gives {rate:g} Hz, but the stated rate is {stated:g} Hz")
        if not _stated_seconds(axis, facts):
            return clock, stated, stamps[0] / clock.step / stated
    # A header's rate is often rounded, or is the instrument's own before the export thinned it out.
    if stated and (given or mismatch < clock.relative_error):
        rate = stated
    return clock, rate, stamps[0] * unit


def _timed_rows(batches: Iterator[Rows], notes: Notes) -> Iterator[Rows]:
    for (stamps, *columns), progress in batches:
        timed = np.isfinite(stamps)
        if not timed.all():
            notes.add("rows with no time are left out")
            columns = [column[timed] for column in columns]
        if timed.any():
            yield Rows([stamps[timed].real.astype(float), *columns], progress)


def _chunks(
    batches: Iterator[Rows],
    clock: Clock | None,
    rate: float,
    units: list[float],
    tracks: list[str],
    progress: Progress,
) -> Iterator[Chunk]:
    position = 0
    for columns, share in batches:
        progress.share = share
        if clock:
            stamps, *columns = columns
            indices = clock.indices(stamps)
        else:
            indices = position + np.arange(len(columns[0]))
            position += len(indices)
        volts = [values * np.float64(unit) for values, unit in zip(columns, units, strict=False)]
        samples, width = _joined(volts), len(volts)
        extra = {
            name: _track(name, _joined(columns[place * width : (place + 1) * width]))
            for place, name in enumerate(tracks, 1)
        }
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
