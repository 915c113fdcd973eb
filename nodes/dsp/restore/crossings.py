"""Where the board folds: the input at which the count changes, and how the loop's delay moves it."""

import numpy as np
from scipy.special import ndtr

from nodes.dsp.jit import Flags, Floats, Integers


def crossings(wrapped: Floats, folds: Integers, smooth: Floats, usable: Flags) -> tuple[Floats, Floats]:
    """For each single fold, the value midway between the samples either side, and its terms: 1, s and |s|.

    That value is the centre of the folded range, moved in proportion to the signal's slope s, by a
    different delay up and down.
    """
    at = np.flatnonzero((np.abs(np.diff(folds)) == 1) & usable[1:] & usable[:-1])
    return (wrapped[at] + wrapped[at + 1]) / 2, _terms(np.diff(smooth)[at])


def expected_counts(smooth: Floats, folds: Integers, usable: Flags, noise: float) -> Floats:
    """The mean count that the board would give for `smooth`, in its own steps, with that noise added."""
    middles, terms = crossings(smooth - folds, folds, smooth, usable)
    position = smooth - _terms(np.gradient(smooth)) @ np.linalg.lstsq(terms, middles)[0]
    below = np.floor(position)
    return np.asarray(below + ndtr((position - below - 0.5) / noise))


def _terms(slopes: Floats) -> Floats:
    return np.column_stack([np.ones(slopes.size), slopes, np.abs(slopes)])
