"""USLSE's search of one block, and the decoder that runs it on a stream."""

import math
from typing import NamedTuple

import numpy as np

from nodes.dsp.blocks.margins import Solved, judge, level_off, tolerable_variance, unlock_ramps
from nodes.dsp.blocks.stitching import SEAM, Blockwise
from nodes.dsp.blocks.stopband import GUARD, StopBand, remove_fit, stop_band
from nodes.dsp.jit import Floats, Integers, kernel
from nodes.dsp.tape import Band
from nodes.dsp.uslse.dp import dynamic_programme, gram_row, stopped_differences
from nodes.dsp.uslse.guesses import GUESSES, guess
from nodes.dsp.uslse.omp import pursue

MOST_STATES = 4096


class _Programme(NamedTuple):
    gram: Floats
    order: int
    max_step: int
    rounds: int


class Uslse(Blockwise):
    """USLSE as a `Decoder`.

    guard: the stop band begins this far above `band`.
    order: how many neighbouring fold differences the DP weighs together (the paper's p).
    max_step: the most that one round may change a fold difference (the paper's V).
    rounds: the most rounds of DP and OMP for a block.
    """

    def __init__(
        self, band: Band, guard: float = GUARD, order: int = 4, max_step: int = 1, rounds: int = 3
    ) -> None:
        if not 0 <= guard < 0.5:
            raise ValueError(f"guard is a share of the rate, from 0 to below 0.5, not {guard}")
        for name, value in {"order": order, "max_step": max_step, "rounds": rounds}.items():
            if not value >= 1 or value % 1:
                raise ValueError(f"{name} must be a whole number from 1 up, not {value}")
        if order * math.log(2 * max_step + 1) > math.log(MOST_STATES):
            raise ValueError(
                f"order {order} with max_step {max_step} needs over {MOST_STATES} states: lower one of them"
            )
        super().__init__(band, guard)
        self._effort = int(order), int(max_step), int(rounds)

    def solve(self, phase: Floats, starts: Integers, final: bool, blocks: Solved) -> None:
        length = blocks.folds.shape[1]
        programme = _Programme(gram_row(length - 1, self.cutoff), *self._effort)
        _solve(phase, starts, final, stop_band(length, self.cutoff), programme, blocks)


@kernel
def _solve(
    phase: Floats, starts: Integers, final: bool, band: StopBand, programme: _Programme, blocks: Solved
) -> None:
    length = blocks.folds.shape[1]
    for row, start in enumerate(starts):
        needed = (SEAM if start else 0, length if final else length - SEAM)
        best = Solved(blocks.folds[row], blocks.locked[row], blocks.sure[row])
        _search(phase[start : start + length], needed, band, programme, best)


@kernel
def _search(
    phase: Floats, needed: tuple[int, int], band: StopBand, programme: _Programme, best: Solved
) -> None:
    """Tries the guesses and then rounds of DP, each followed by OMP, and keeps the likeliest result.

    It stops as soon as the `needed` span of samples is beyond doubt.
    """
    residual, least = np.empty(len(phase)), np.inf
    for attempt in range(GUESSES + programme.rounds):
        if attempt < GUESSES:
            trial = guess(phase, attempt)
        elif attempt == GUESSES:
            trial = _corrected(np.zeros(len(phase)), stopped_differences(phase, programme.gram), programme)
        else:
            remove_fit(phase, best.folds, band.basis, residual)
            trial = _corrected(best.folds, _differences(residual), programme)
        energy = pursue(phase, trial, band, residual)
        most_variance = tolerable_variance(level_off(phase, trial), band.share)
        if energy / most_variance < least:
            least = energy / most_variance
            for n in range(len(phase)):
                best.folds[n] = trial[n]
            judge(residual, most_variance, band, best.locked, best.sure)
            doubts = 0
            for n in range(*needed):
                doubts += not (best.locked[n] & best.sure[n])
            if not doubts:
                break
        elif attempt > GUESSES:  # the next round would only repeat this one
            break
    unlock_ramps(phase, best.folds, best.locked)


@kernel
def _differences(values: Floats) -> Floats:
    differences = np.empty(len(values) - 1)
    for n in range(len(differences)):
        differences[n] = values[n + 1] - values[n]
    return differences


@kernel
def _corrected(folds: Floats, linear: Floats, programme: _Programme) -> Floats:
    """`folds` plus the running sum of the DP's corrections to their differences."""
    steps = dynamic_programme(programme.gram, linear, programme.order, programme.max_step)
    corrected, total = folds.copy(), 0.0
    for n in range(len(steps)):
        total += steps[n]
        corrected[n + 1] += total
    return corrected
