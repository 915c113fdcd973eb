"""USLSE's search of one block, and the method that runs it on a stream."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nodes.dsp.inputs import check_flag
from nodes.dsp.jit import Floats, Integers, kernel
from nodes.dsp.methods.blocks.judging import Solved, detrend, judge, tolerable_variance, unlock_ramps
from nodes.dsp.methods.blocks.stitching import SEAM, Blockwise
from nodes.dsp.methods.blocks.stopband import GUARD_BAND, StopBand, remove_fit, stop_band
from nodes.dsp.methods.uslse.dp import (
    MAX_STEP,
    ORDER,
    ROUNDS,
    check_settings,
    dynamic_programme,
    gram_row,
    stopped_differences,
)
from nodes.dsp.methods.uslse.guesses import GUESSES, guess
from nodes.dsp.methods.uslse.omp import pursue
from nodes.dsp.model.band import Band


@dataclass
class Tally:
    """How many blocks have been solved, and on how many of them the DP ran."""

    blocks: int = 0
    programmed: int = 0


class _Programme(NamedTuple):
    gram: Floats
    guesses: int
    order: int
    max_step: int
    rounds: int


class Uslse(Blockwise):
    """USLSE as a `Method`.

    guard: the stop band begins this far above `band`.
    order: how many neighbouring fold differences the DP weighs together (the paper's p).
    max_step: the most that one round may change a fold difference (the paper's V).
    rounds: the most rounds of DP and OMP for a block.
    shortcuts: try cheap guesses first, and run the DP only if they leave a doubt.
    tally: counts the blocks, for all the channels of a stream.
    """

    def __init__(
        self,
        band: Band,
        guard: float = GUARD_BAND,
        order: int = ORDER,
        max_step: int = MAX_STEP,
        rounds: int = ROUNDS,
        shortcuts: bool = True,
        *,
        tally: Tally | None = None,
    ) -> None:
        check_flag("shortcuts", shortcuts)
        self._effort = GUESSES if shortcuts else 0, *check_settings(guard, order, max_step, rounds)
        self._tally = tally or Tally()
        super().__init__(band, guard)

    def solve(self, wrapped: Floats, starts: Integers, final: bool, blocks: Solved) -> None:
        length = blocks.folds.shape[1]
        programme = _Programme(gram_row(length - 1, self.cutoff), *self._effort)
        band = stop_band(length, self.cutoff)
        self._tally.programmed += _solve(wrapped, starts, final, band, programme, blocks)
        self._tally.blocks += len(starts)


@kernel
def _solve(
    wrapped: Floats, starts: Integers, final: bool, band: StopBand, programme: _Programme, blocks: Solved
) -> int:
    """Returns the number of blocks on which the DP ran."""
    length, programmed = blocks.folds.shape[1], 0
    for row, start in enumerate(starts):
        needed = (SEAM if start else 0, length if final else length - SEAM)
        best = Solved(blocks.folds[row], blocks.locked[row], blocks.sure[row])
        programmed += _search(wrapped[start : start + length], needed, band, programme, best)
    return programmed


@kernel
def _search(
    wrapped: Floats, needed: tuple[int, int], band: StopBand, programme: _Programme, best: Solved
) -> bool:
    """Tries the guesses and then rounds of DP, each followed by OMP, and keeps the likeliest result.

    It stops as soon as the `needed` span of samples is locked. Returns whether the DP ran.
    """
    residual, least = np.empty(len(wrapped)), np.inf
    for attempt in range(programme.guesses + programme.rounds):
        if attempt < programme.guesses:
            trial = guess(wrapped, attempt)
        elif attempt == programme.guesses:
            linear = stopped_differences(wrapped, programme.gram)
            trial = _corrected(np.zeros(len(wrapped)), linear, programme)
        else:
            remove_fit(wrapped, best.folds, band.basis, residual)
            trial = _corrected(best.folds, _differences(residual), programme)
        energy = pursue(wrapped, trial, band, residual)
        most_variance = tolerable_variance(detrend(wrapped, trial), band.share)
        if energy / most_variance < least:
            least = energy / most_variance
            for n in range(len(wrapped)):
                best.folds[n] = trial[n]
            judge(residual, most_variance, band, best.locked, best.sure)
            doubts = 0
            for n in range(*needed):
                doubts += not best.locked[n]
            if not doubts:
                break
        elif attempt > programme.guesses:  # the next round would only repeat this one
            break
    unlock_ramps(wrapped, best.folds, best.locked)
    return attempt >= programme.guesses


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
