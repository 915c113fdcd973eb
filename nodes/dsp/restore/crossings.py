"""Where the board folds: the input at which the count changes, and how the loop's delay moves it."""

import numpy as np

from nodes.dsp.jit import Flags, Floats, Integers

HARMONICS = np.arange(1, 7)


def crossings(folded: Floats, folds: Integers, slope: Floats, usable: Flags) -> tuple[Floats, Floats]:
    """For each single fold, the terms of its delay and the value midway between the samples either side.

    That value is the centre of the folded range, moved in proportion to the slope, differently up and down.
    """
    at = np.flatnonzero((np.abs(np.diff(folds)) == 1) & usable[1:] & usable[:-1])
    return _terms((slope[at] + slope[at + 1]) / 2), (folded[at] + folded[at + 1]) / 2


def expected_counts(smooth: Floats, folds: Integers, usable: Flags, noise: float) -> Floats:
    """The mean count that the board would give for `smooth`, in its own steps, with that noise added."""
    slope = np.gradient(smooth)
    terms, middles = crossings(smooth - folds, folds, slope, usable)
    position = smooth - _terms(slope) @ np.linalg.lstsq(terms, middles, rcond=0.02)[0]
    sawtooth = (-1.0) ** HARMONICS * np.exp(-2 * (np.pi * HARMONICS * noise) ** 2) / (np.pi * HARMONICS)
    return np.asarray(position + np.sin(2 * np.pi * np.outer(position, HARMONICS)) @ sawtooth)


def _terms(slope: Floats) -> Floats:
    return np.column_stack([np.ones_like(slope), slope, np.abs(slope)])
