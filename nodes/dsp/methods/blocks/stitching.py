"""Overlapping blocks, joined into one stream."""

from abc import ABC, abstractmethod

import numpy as np

from nodes.dsp.jit import Floats, Integers, kernel
from nodes.dsp.methods.blocks.judging import Solved
from nodes.dsp.model.band import Band
from nodes.dsp.model.board import Board
from nodes.dsp.pipeline.tape import DOUBT, GUARD, Tape, add_mark

BLOCK = 256  # samples. The fit's cost for each sample grows with this, and so does the delay.
FRINGE = BLOCK // 8  # at each end of a block, left to its neighbour, which sees both sides of those samples
SEAM = FRINGE // 2  # samples on each side of a join, on which the two blocks must agree


class Blockwise(ABC):
    """A `Method` made from a method for single blocks. It holds back less than BLOCK samples."""

    def __init__(self, band: Band, guard: float) -> None:
        if band.low:
            raise ValueError('only "auto" and "lp" take a band-pass signal: give the highest frequency alone')
        self.cutoff = band.high + guard
        self._latest = Solved.blank(0)  # the next block will decide its last FRINGE samples again

    @abstractmethod
    def solve(self, wrapped: Floats, starts: Integers, final: bool, blocks: Solved) -> None:
        """Fills a row of `blocks` for each of `starts`. No other block follows a `final` one."""

    def decode(self, tape: Tape, board: Board, first: int, final: bool) -> int:
        origin = first - max(len(self._latest.folds) - FRINGE, 0)
        wrapped, hop = tape.wrapped[origin:], BLOCK - 2 * FRINGE
        starts = np.arange(hop if len(self._latest.folds) else 0, len(wrapped) - BLOCK + 1, hop)
        if len(starts):
            first = self._decide(tape, origin, starts, BLOCK, final=False)
        if final:
            origin = first - max(len(self._latest.folds) - FRINGE, 0)
            length = min(len(tape.wrapped) - origin, BLOCK)
            first = self._decide(tape, origin, np.array([len(tape.wrapped) - origin - length]), length, final)
        return first

    def _decide(self, tape: Tape, origin: int, starts: Integers, length: int, final: bool) -> int:
        """`starts` count from `origin`, where the latest block begins."""
        blocks, whole = Solved.blank(len(starts), length), Solved.blank(starts[-1] + length)
        if length > 1:
            self.solve(tape.wrapped[origin:], starts, final, blocks)
        for track, latest in zip(whole, self._latest, strict=True):
            track[: len(latest)] = latest
        join, end = max(len(self._latest.folds) - FRINGE, 0), len(whole.folds) - (0 if final else FRINGE)
        _stitch(blocks, starts, join, whole)
        _write(whole, join, end, tape.view(slice(origin, None)))
        self._latest = Solved._make(track[starts[-1] :] for track in whole)
        return origin + end


@kernel
def _write(whole: Solved, first: int, end: int, rows: Tape) -> None:
    for n in range(first, end):
        rows.folds[n], rows.signal[n] = whole.folds[n], rows.wrapped[n] + whole.folds[n]
        rows.marks[n] = DOUBT * (not whole.sure[n])
    for n in range(max(first - GUARD, 0), end):
        if not whole.locked[n]:  # a slip's place is uncertain
            add_mark(rows.marks, DOUBT, max(n - GUARD, first - 2 * GUARD), min(n + GUARD + 1, end))


@kernel
def _stitch(blocks: Solved, starts: Integers, join: int, whole: Solved) -> None:
    """Writes each block into `whole` from `join` on, at the level of the block before if the two agree."""
    length = blocks.folds.shape[1]
    for row, start in enumerate(starts):
        folds, cut = blocks.folds[row], join - start
        level, agrees = (whole.folds[join] - folds[cut] if join else 0.0), True
        for n in range(-SEAM, SEAM if join else -SEAM):
            agrees &= whole.folds[join + n] - folds[cut + n] == level
        if not agrees:
            level, blocks.locked[row, cut] = 0.0, False
        for n in range(cut, length):
            whole.folds[start + n] = folds[n] + level
            whole.locked[start + n], whole.sure[start + n] = blocks.locked[row, n], blocks.sure[row, n]
        join = start + length - FRINGE
