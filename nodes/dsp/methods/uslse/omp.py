"""Matching pursuit (OMP): greedy corrections, scored by the exact energy above the band."""

import numpy as np

from nodes.dsp.jit import Floats, kernel
from nodes.dsp.methods.blocks.stopband import StopBand, remove_fit
from nodes.dsp.model.smoothness import RAMP, SPIKE, STEP

MOST_MOVES = 24  # which bounds the work on a block that has no answer


@kernel
def pursue(wrapped: Floats, folds: Floats, band: StopBand, residual: Floats) -> float:
    """Adds to `folds` the spike, step or ramp that removes the most energy, until none does.

    Returns the energy that is left, and leaves its samples in `residual`.
    """
    length = len(wrapped)
    energy = remove_fit(wrapped, folds, band.basis, residual)
    for _ in range(MOST_MOVES):
        gain, shape, start, size = _best_move(residual, band.energy)
        if size == 0:
            break
        for n in range(start, start + 1 if shape == SPIKE else length):
            folds[n] += size * (n - start + 1 if shape == RAMP else 1)
        for n in range(length):
            residual[n] += size * band.leftover[shape, start, n]
        energy -= gain
    return energy


@kernel
def _best_move(residual: Floats, units: Floats) -> tuple[float, int, int, float]:
    """The energy that the best move removes, and its shape, first sample and size."""
    best = (1e-6, SPIKE, 0, 0.0)
    step = ramp = 0.0
    for n in range(len(residual) - 1, -1, -1):
        step += residual[n]
        ramp += step
        for shape in range(3):
            match = residual[n] if shape == SPIKE else step if shape == STEP else ramp
            unit = units[shape, n]
            # No size gains more than match**2 / unit. Too early a start makes a line, which the fit absorbs.
            if (2 * abs(match) > unit) & (match**2 > best[0] * unit) & (n >= shape):
                size = -np.rint(match / unit)
                gain = -size * (2 * match + size * unit)
                if gain > best[0]:
                    best = (gain, shape, n, size)
    return best
