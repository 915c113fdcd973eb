"""Measures how a board folds, from its raw samples: by what step, where, and how coarsely it converts."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats
from nodes.dsp.model.step import FEWEST_FOLDS

OUTSIDE = 0.12  # fold steps past the trip level: more than any board is off
MOST_STRAYS = 0.1  # the share of the samples that may linger out there


class Board(NamedTuple):
    step: float  # volts. The others are in these steps.
    centre: float = 0.0
    trip: float = 0.5  # from the centre to where the board folds. With hysteresis it is larger.
    resolution: float = 0.0  # one code of the ADC, or 0 if none shows
    is_proven: bool = False  # folds have shown all this


def board_at(step: float, volts: Floats, resolution: float, is_expected: bool) -> Board | None:
    """None if jumps of that size are the signal's own. Only an expected step allows for time over range."""
    changes = np.diff(volts)
    low, high = _trip(volts, changes, step, -1), _trip(volts, changes, step, 1)
    if np.isnan(high - low) or not _fills(volts, step, resolution):  # a sawtooth jumps only one way
        return None
    if high < low:  # a steep signal has passed for folds the other way
        low, high = volts.min(), volts.max()
    centre, trip = (low + high) / 2, max(high - low, step) / 2
    strays = (np.abs(volts[1:] - centre) > trip + OUTSIDE * step) & (np.abs(changes) < OUTSIDE * step)
    if strays.mean() > MOST_STRAYS and not is_expected:
        return None
    trip = max(trip / step - OUTSIDE / 2, 0.5)  # less the overshoot of a gentle fold
    return Board(step, centre / step, trip, resolution / step, is_proven=True)


def resolution_of(volts: Floats) -> float:
    """The volts of one code, if the samples lie on a grid of several."""
    gaps = np.diff(np.unique(volts))
    if gaps.size < FEWEST_FOLDS:
        return 0.0
    codes = gaps / gaps.min()
    return float(gaps.min()) if np.abs(codes - np.rint(codes)).max() < 0.1 else 0.0


def _trip(volts: Floats, changes: Floats, step: float, direction: int) -> float:
    """Where the board folds that way, or NaN. The gentlest folds overshoot the least."""
    at = 1 + np.flatnonzero(-direction * changes[1:-1] > step / 2)
    slopes = np.abs(changes[at - 1]) + np.abs(changes[at] + direction * step) + np.abs(changes[at + 1])
    gentlest = np.argsort(slopes)[: (at.size + 7) // 8]
    if not at.size or slopes[gentlest[-1]] > step:  # on so steep a signal, any change may pass for a fold
        return float(direction * np.max(direction * volts)) if at.size else np.nan
    return float(np.median((volts[:-1] + changes / 2)[at[gentlest]]) + direction * step / 2)


def _fills(volts: Floats, step: float, resolution: float) -> bool:
    """Whether the signal moves smoothly across most of a step. A square wave only jumps across it."""
    bends = np.diff(volts, 2) / step
    is_smooth = np.abs(bends - np.rint(bends)) < 0.25
    smooth = volts[2:-2][is_smooth[:-2] & is_smooth[1:-1] & is_smooth[2:]]
    eighths = np.bincount(np.floor(8 * smooth / step).astype(np.int64) & 7)
    return bool(np.count_nonzero(eighths > smooth.size // 500) >= 6 - 8 * resolution / step)
