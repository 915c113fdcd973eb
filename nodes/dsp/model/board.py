"""Measures how a board folds, from its raw samples: by what step, where, and how coarsely it converts."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats
from nodes.dsp.model.band import Band
from nodes.dsp.model.step import MOST_ERROR, likeliest_step

OUTSIDE = MOST_ERROR  # fold steps past the trip level: more than any usable board is off


class Board(NamedTuple):
    step: float  # volts. The others are in these steps.
    centre: float = 0.0
    trip: float = 0.5  # from the centre to where the board folds. With hysteresis it is larger.
    resolution: float = 0.0  # one code of the ADC, or 0 if none shows
    is_proven: bool = False  # folds have shown all this


def measure_board(volts: Floats, known: Board, band: Band | None) -> Board:
    """What the samples show, or else what was `known`."""
    resolution = resolution_of(volts)
    step = likeliest_step(volts, known.step, resolution, band)
    if step and known.is_proven and abs(step / known.step - 1) < MOST_ERROR:
        step = known.step  # a small change is not worth a break in mid-stream
    if step and (board := _board_at(step, volts / step, resolution / step, is_expected=step == known.step)):
        return board
    return known if known.is_proven else known._replace(resolution=resolution / known.step)


def resolution_of(volts: Floats) -> float:
    """The volts of one code, if the samples lie on a grid of five codes or more."""
    gaps = np.diff(np.unique(volts))
    if gaps.size < 4:
        return 0.0
    codes = gaps / gaps.min()
    return float(gaps.min()) if np.abs(codes - np.rint(codes)).max() < 0.1 else 0.0


def _board_at(step: float, wrapped: Floats, resolution: float, is_expected: bool) -> Board | None:
    """None if jumps of that size are the signal's own."""
    changes = np.diff(wrapped)
    low, high = -_trip(-wrapped, -changes), _trip(wrapped, changes)
    if np.isnan(high - low) or not _fills(wrapped, resolution):  # a sawtooth jumps only one way
        return None
    if high < low:  # a steep signal has passed for folds the other way
        low, high = wrapped.min(), wrapped.max()
    centre, trip = (low + high) / 2, max(high - low, 1) / 2
    if not is_expected:  # lingering past the trip levels refutes a new step; for the old one it is over range
        lingers = (np.abs(wrapped[1:] - centre) > trip + OUTSIDE) & (np.abs(changes) < OUTSIDE)
        if lingers.mean() > 0.1:
            return None
    trip = max(trip - OUTSIDE / 2, 0.5)  # less the overshoot of a gentle fold
    return Board(step, centre, trip, resolution, is_proven=True)


def _trip(wrapped: Floats, changes: Floats) -> float:
    """Where a rising signal folds, or NaN: the median of the gentlest eighth, which overshoot the least."""
    at = 1 + np.flatnonzero(changes[1:-1] < -0.5)
    slopes = np.abs(changes[at - 1]) + np.abs(changes[at] + 1) + np.abs(changes[at + 1])
    at = at[np.argsort(slopes)[: (at.size + 7) // 8]]
    return float(np.sort(wrapped[at] + (changes[at] + 1) / 2)[at.size // 2]) if at.size else np.nan


def _fills(wrapped: Floats, resolution: float) -> bool:
    """Whether the signal moves smoothly through six eighths of a step. A square wave only jumps across it."""
    bends = np.diff(wrapped, 2)
    is_smooth = np.abs(bends - np.rint(bends)) < 0.25
    smooth = wrapped[2:-2][is_smooth[:-2] & is_smooth[1:-1] & is_smooth[2:]]
    eighths = np.bincount(np.floor(8 * smooth).astype(np.int64) & 7)
    return bool(np.count_nonzero(eighths > smooth.size // 500) >= 6 - 8 * resolution)
