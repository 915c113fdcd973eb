"""Where the board folds: the input at which the count changes, and how the loop's delay moves it."""

import numpy as np

from nodes.dsp.jit import Flags, Floats, Integers, kernel
from nodes.dsp.restore.algebra import solve

HARMONICS = 6  # of the sawtooth that folding makes
TIMID = 1e-3  # keeps the delays near 0 where the slopes at the folds do not tell them from the centre


@kernel
def crossings(folded: Floats, folds: Integers, smooth: Floats, usable: Flags) -> tuple[Floats, Floats, Flags]:
    """For each single fold, the value midway between the samples either side, and its terms: 1, s and |s|.

    That value is the centre of the folded range, moved in proportion to the signal's slope s, by a
    different delay up and down. Last comes whether each fold is up.
    """
    at = np.flatnonzero((np.abs(folds[1:] - folds[:-1]) == 1) & usable[1:] & usable[:-1])
    terms = np.ones((at.size, 3))
    for row, n in enumerate(at):
        terms[row, 1] = smooth[n + 1] - smooth[n]
        terms[row, 2] = abs(terms[row, 1])
    return (folded[at] + folded[at + 1]) / 2, terms, folds[at + 1] > folds[at]


@kernel
def expected_counts(smooth: Floats, folds: Integers, usable: Flags, noise: float) -> Floats:
    """The mean count that the board would give for `smooth`, in its own steps, with that noise added.

    If every fold up lies above every fold down, as with hysteresis, noise sets none off: these are `folds`.
    """
    middles, terms, is_up = crossings(smooth - folds, folds, smooth, usable)
    up, down = middles[is_up], middles[~is_up]
    if up.size and down.size and up.min() > down.max():
        return folds.astype(np.float64)
    products, sums = TIMID * (middles.size + 1) * np.eye(3), np.zeros(3)
    for row, i in np.ndindex(terms.shape):
        sums[i] += terms[row, i] * middles[row]
        for j in range(3):
            products[i, j] += terms[row, i] * terms[row, j]
    centre, delay, skew = solve(products, sums)[0]

    order = np.arange(1, HARMONICS + 1)
    sawtooth = np.cos(np.pi * order) * np.exp(-2 * (np.pi * order * noise) ** 2) / (np.pi * order)
    counts = np.empty(smooth.size)
    for n in range(smooth.size):
        slope = (smooth[min(n + 1, smooth.size - 1)] - smooth[max(n - 1, 0)]) / 2
        counts[n] = position = smooth[n] - centre - delay * slope - skew * abs(slope)
        turn = wave = np.exp(2j * np.pi * position)
        for size in sawtooth:
            counts[n], wave = counts[n] + size * wave.imag, wave * turn
    return counts
