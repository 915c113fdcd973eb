"""Overlapping blocks, joined into one stream."""

from abc import ABC, abstractmethod

import numpy as np

from nodes.dsp.jit import Floats, Integers, kernel
from nodes.dsp.methods.blocks.margins import Solved
from nodes.dsp.model.band import Band
from nodes.dsp.model.board import Board
from nodes.dsp.pipeline.tape import DOUBT, GUARD, Tape, add_mark

BLOCK = 256
MARGIN = 32  # samples at each end of a block that are left to its neighbour, which sees both sides of them
HOP = BLOCK - 2 * MARGIN
SEAM = 16  # samples either side of a join on which the two blocks must agree
SEAM_OUTLIERS = 2


class Blockwise(ABC):
    """A `Method` made from a method for single blocks. It holds back less than BLOCK samples."""

    def __init__(self, band: Band, guard: float) -> None:
        if band.low:
            raise ValueError('only "auto" and "lp" take a band-pass signal: give the highest frequency alone')
        self.cutoff = band.high + guard
        self._latest = Solved.blank(0)  # the next block will decide its last MARGIN samples again

    @abstractmethod
    def solve(self, phase: Floats, starts: Integers, final: bool, blocks: Solved) -> None:
        """Fills a row of `blocks` for each of `starts`. No other block follows a `final` one."""

    def decode(self, tape: Tape, board: Board, first: int, final: bool) -> int:
        origin = first - max(len(self._latest.folds) - MARGIN, 0)
        phase = tape.wrapped[origin:]
        starts = np.arange(HOP if len(self._latest.folds) else 0, len(phase) - BLOCK + 1, HOP)
        if len(starts):
            first = self._decide(tape, origin, starts, BLOCK, final=False)
        if final:
            origin = first - max(len(self._latest.folds) - MARGIN, 0)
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
        join, end = max(len(self._latest.folds) - MARGIN, 0), len(whole.folds) - (0 if final else MARGIN)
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
        cut, level = join - start, 0.0
        folds, locked, sure = blocks.folds[row, cut:], blocks.locked[row, cut:], blocks.sure[row, cut:]
        if join:
            shift, votes = _shift(whole.folds[join - SEAM :], blocks.folds[row, cut - SEAM :])
            if votes >= 2 * SEAM - SEAM_OUTLIERS and (locked[0] or locked[SEAM] or whole.locked[join - SEAM]):
                level = shift
            else:
                locked[0] = False
        to = Solved(whole.folds[join:], whole.locked[join:], whole.sure[join:])
        for n in range(len(folds)):
            to.folds[n], to.locked[n], to.sure[n] = folds[n] + level, locked[n], sure[n]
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
