"""Overlapping blocks, joined into one stream."""

import numpy as np

from nodes.dsp.decoder import Decided, Observed, nothing_decided
from nodes.dsp.uslse.block import Effort, Solved, solve
from nodes.dsp.uslse.stopband import StopBand, stop_band
from nodes.jit import Floats, Integers, kernel

BLOCK = 256
MARGIN = 32  # samples at each end of a block that are left to its neighbour, which sees both sides of them
HOP = BLOCK - 2 * MARGIN
SEAM = 16  # samples either side of a join on which the two blocks must agree
MOST_STATES = 4096


class Uslse:
    """Block USLSE as a `Decoder`. A sample is decided at most BLOCK samples after it arrives.

    band: the signal's highest frequency, in cycles a sample.
    guard: the stop band begins this far above `band`.
    order: how many neighbouring fold differences the DP weighs together (the paper's p).
    max_step: the most that one round may change a fold difference (the paper's V).
    rounds: the most rounds of DP and OMP for a block.
    """

    def __init__(self, band: float, guard: float = 0.02, order: int = 4, max_step: int = 1, rounds: int = 3):
        if not 0 <= guard < 0.5:
            raise ValueError(f"guard is a share of the rate, from 0 to below 0.5, not {guard}")
        for name, value in {"order": order, "max_step": max_step, "rounds": rounds}.items():
            if value < 1 or value != int(value):
                raise ValueError(f"{name} must be a whole number from 1 up, not {value}")
        if order * np.log(2 * max_step + 1) > np.log(MOST_STATES):
            raise ValueError(
                f"order {order} with max_step {max_step} needs over {MOST_STATES} states: lower one of them"
            )
        self._cutoff = band + guard
        self._effort = Effort(int(order), int(max_step), int(rounds))
        # These begin with the latest block, whose last MARGIN samples the next block will decide again.
        self._phase = np.empty(0)
        self._solved = Solved.blank(0)

    def push(self, observed: Observed) -> Decided:
        self._phase = np.concatenate([self._phase, observed.phase])
        starts = np.arange(HOP if len(self._solved.folds) else 0, len(self._phase) - BLOCK + 1, HOP)
        return self._decide(starts, BLOCK, held=MARGIN) if len(starts) else nothing_decided()

    def flush(self) -> Decided:
        if not len(self._phase):
            return nothing_decided()
        length = min(len(self._phase), BLOCK)
        return self._decide(np.array([len(self._phase) - length]), length, held=0)

    def _decide(self, starts: Integers, length: int, held: int) -> Decided:
        first, end = max(len(self._solved.folds) - MARGIN, 0), starts[-1] + length
        solved = Solved.blank(end)
        for new, old in zip(solved, self._solved, strict=True):
            new[: len(old)] = old
        if length > 1:
            _stitch(self._phase, starts, first, held, stop_band(length, self._cutoff), self._effort, solved)
        self._phase = self._phase[starts[-1] :]
        self._solved = Solved(*(track[starts[-1] :].copy() for track in solved))  # type: ignore[arg-type]

        fresh = solved.locked.copy()
        fresh[1:] &= ~solved.locked[:-1]
        span = slice(first, end - held)
        return Decided(solved.folds[span].astype(np.int64), (solved.locked & solved.sure)[span], fresh[span])


@kernel
def _stitch(
    phase: Floats, starts: Integers, join: int, held: int, band: StopBand, effort: Effort, whole: Solved
) -> None:
    """Solves the blocks at `starts`, and writes each into `whole` on the level of the one before."""
    length = band.basis.shape[1]
    for start in starts:
        block = solve(
            phase[start : start + length], band, effort, max(join - SEAM - start, 0), length - held // 2
        )
        level = 0.0
        if join:
            level, votes = _shift(whole.folds[join - SEAM :], block.folds[join - SEAM - start :])
            block.locked[join - start] &= votes >= 2 * SEAM - 2
        for n in range(join, start + length):
            whole.folds[n] = block.folds[n - start] + level
            whole.locked[n] = block.locked[n - start]
            whole.sure[n] = block.sure[n - start]
        join = start + length - MARGIN


@kernel
def _shift(old: Floats, new: Floats) -> tuple[float, int]:
    """The commonest difference between two blocks along their seam, and how many samples have it."""
    shift, most = 0.0, 0
    for n in range(2 * SEAM):
        votes = 0
        for other in range(2 * SEAM):
            votes += old[other] - new[other] == old[n] - new[n]
        if votes > most:
            shift, most = old[n] - new[n], votes
        if most > SEAM:
            break
    return shift, most
