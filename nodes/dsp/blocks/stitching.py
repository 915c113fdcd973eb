"""Overlapping blocks, joined into one stream."""

from abc import ABC, abstractmethod

import numpy as np

from nodes.dsp.blocks.trust import Solved
from nodes.dsp.decoder import Decided, Observed, nothing_decided
from nodes.dsp.jit import Floats, Integers, kernel

BLOCK = 256
MARGIN = 32  # samples at each end of a block that are left to its neighbour, which sees both sides of them
HOP = BLOCK - 2 * MARGIN
SEAM = 16  # samples either side of a join on which the two blocks must agree
SEAM_OUTLIERS = 2


class Blockwise(ABC):
    """A `Decoder` made from a method for single blocks. It holds back less than BLOCK samples."""

    def __init__(self) -> None:
        # These begin with the latest block, whose last MARGIN samples the next block will decide again.
        self._phase = np.empty(0)
        self._latest = Solved.blank(0)

    @abstractmethod
    def solve(self, phase: Floats, starts: Integers, final: bool, blocks: Solved) -> None:
        """Fills a row of `blocks` for each of `starts`. No other block follows a `final` one."""

    def push(self, observed: Observed) -> Decided:
        self._phase = np.concatenate([self._phase, observed.phase])
        starts = np.arange(HOP if len(self._latest.folds) else 0, len(self._phase) - BLOCK + 1, HOP)
        return self._decide(starts, BLOCK, final=False) if len(starts) else nothing_decided()

    def flush(self) -> Decided:
        length = min(len(self._phase), BLOCK)
        return self._decide(np.array([len(self._phase) - length]), length, final=True)

    def _decide(self, starts: Integers, length: int, final: bool) -> Decided:
        blocks, whole = Solved.blank(len(starts), length), Solved.blank(starts[-1] + length)
        if length > 1:
            self.solve(self._phase, starts, final, blocks)
        for track, latest in zip(whole, self._latest, strict=True):
            track[: len(latest)] = latest
        join = max(len(self._latest.folds) - MARGIN, 0)
        _stitch(blocks, starts, join, whole)
        self._phase = self._phase[starts[-1] :]
        self._latest = Solved._make(track[starts[-1] :] for track in whole)

        fresh = whole.locked.copy()
        fresh[1:] &= ~whole.locked[:-1]
        span = slice(join, None if final else -MARGIN)
        return Decided(whole.folds[span].astype(np.int64), (whole.locked & whole.sure)[span], fresh[span])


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
