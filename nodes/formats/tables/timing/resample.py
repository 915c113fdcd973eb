"""Samples an unevenly timed waveform, such as a circuit simulator's, as an ADC would: with no filter."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from nodes.formats.capture import CHUNK_ROWS, Array, FileError, Notes
from nodes.formats.tables.table import Rows

NEEDS_TIMES = "--resample needs a column of times in a known unit: leave it out, or pass --time-column"
MAX_SAMPLES_A_ROW = 100  # more would be nearly all invented, and could fill a disk
SLACK = 1e-6  # of a sample, so that an instant on the last row is not lost to rounding


def resampled(batches: Iterator[Rows], rate: float, channels: int, notes: Notes) -> Iterator[Rows]:
    """Takes rows of a time, `channels` channels and any tracks, and returns them without the time.

    The first sample is taken at the first row's time. `rate` is in samples to a unit of that time.
    """
    kept: list[Array] = []  # A step is judged by those on both sides of it, so three rows are carried over.
    done = row_count = 0
    origin = math.nan
    extremes = np.full((channels, 2), math.nan)
    for batch in chain(batches, [None]):
        if batch:
            origin = origin if kept else batch.columns[0][0]
            new = [(batch.columns[0] - origin) * rate, *batch.columns[1:]]
            kept = [np.append(old[-3:], more) for old, more in zip(kept, new, strict=True)] if kept else new
            row_count += len(new[0])
        if not kept or len(times := kept[0]) < 2:
            continue
        if len(back := np.flatnonzero(np.diff(times) < 0)):
            raise FileError(
                f"time goes back after {origin + times[back[0]] / rate:g}: save one run, sorted by time"
            )
        end = math.ceil(times[-2]) if batch else math.floor(times[-1] + SLACK) + 1
        if end > CHUNK_ROWS + MAX_SAMPLES_A_ROW * row_count:
            raise FileError(
                f"--resample would make {end:,} samples of {row_count:,} rows: check it, and the unit of time"
            )
        folds = [_sudden_folds(times, kept[1 + channel], extremes[channel]) for channel in range(channels)]
        for first in range(done, end, CHUNK_ROWS):
            instants = np.arange(first, min(first + CHUNK_ROWS, end))
            yield Rows(_values_at(instants, kept, folds, notes), batch.progress if batch else 1.0)
        done = max(done, end)


def _slopes(times: Array, values: Array) -> Array:
    """Of each step between two rows, with a flat one added at each end."""
    rises, lengths = np.diff(values * 1.0), np.diff(times)
    return np.pad(np.divide(rises, lengths, out=np.zeros_like(rises), where=lengths > 0), 1)


def _sudden_folds(times: Array, values: Array, extremes: Array) -> Array:
    """Whether each step crosses much of the range so far, and is much steeper than both its neighbours.

    `extremes` holds the lowest and highest value of the rows before, and is brought up to date.
    """
    lows = np.fmin(np.fmin.accumulate(values.real), extremes[0])
    highs = np.fmax(np.fmax.accumulate(values.real), extremes[1])
    extremes[:] = lows[-1], highs[-1]
    steepness = np.abs(_slopes(times, values))
    is_steep = steepness[1:-1] > 2 * np.maximum(steepness[:-2], steepness[2:])
    is_steep[[0, -1]] = False  # These have one neighbour.
    return np.asarray(is_steep & (np.abs(np.diff(values * 1.0)) > (highs - lows)[1:] / 2))


def _values_at(instants: Array, rows: list[Array], folds: list[Array], notes: Notes) -> list[Array]:
    """On the straight line between two rows. Across a fold that line is no value that the signal had, so
    there the nearer side is continued instead."""
    times, *columns = rows
    step = np.clip(np.searchsorted(times, instants, "right") - 1, 0, len(times) - 2)
    is_late = times[step + 1] - instants < instants - times[step]
    nearer = step + is_late
    results = []
    for values, is_fold in zip(columns, folds, strict=False):
        slope = _slopes(times, values)[1 + step + is_fold[step] * np.where(is_late, 1, -1)]
        results.append(values[nearer] + slope * (instants - times[nearer]))
        _note(
            notes,
            "samples within a fold that took one time step, taken from its nearer side",
            instants[is_fold[step]],
        )
    is_far = (times[step + 1] - times[step] > 2) & (np.abs(instants - times[nearer]) > SLACK)
    _note(notes, "samples guessed between rows that are more than two samples apart", instants[is_far])
    return results + [track[nearer] for track in columns[len(folds) :]]


def _note(notes: Notes, what: str, instants: Array) -> None:
    if len(instants):
        notes.add(what, f"is sample {instants[0]:,}", len(instants))
