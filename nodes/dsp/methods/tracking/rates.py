"""How often each kind of event has lately come. The beam's costs are the logarithms of these rates."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nodes.dsp.jit import step_kernel
from nodes.dsp.methods.tracking.branches import ROUGH, Mode, Odds
from nodes.dsp.model.board import OUTSIDE, Board
from nodes.dsp.model.predictor import MEMORY, ORDER
from nodes.dsp.pipeline.tape import LARGE_ERROR, RESTART, SPOILT, Tape


@dataclass(frozen=True)
class Rates:
    """Counts over a window that fades in MEMORY samples."""

    samples: float = 0.0
    due: float = 0.0  # samples that were about to fold
    spoilt_at_fold: float = 0.0
    spoilt_elsewhere: float = 0.0
    restarts: float = 0.0
    cuts: float = 0.0  # blocks with a doubt in them

    @property
    def is_jumpy(self) -> bool:
        """Whether restarts are common, as when a firmware sends bursts with no mark between them."""
        return self.restarts > 2.5

    @property
    def is_unsteady(self) -> bool:
        """Whether that holds, or a third of the blocks are in doubt."""
        return self.is_jumpy or self.cuts > 6

    def after(self, samples: int, is_cut: bool) -> "Rates":
        cuts = self.cuts * math.exp(-samples / MEMORY) + is_cut
        return replace(self, cuts=cuts) if cuts else self

    def with_events_in(self, rows: Tape, board: Board) -> "Rates":
        """Of all but the first ORDER rows."""
        due, at_fold, elsewhere, restarts, jumps = _count_events(rows, board)
        # Once restarts are cheap they stand in for corners too, and would keep themselves so. Then only
        # those that clearly jump are counted, as half of all true jumps do.
        restarts = 2 * jumps if self.is_jumpy else restarts
        keep = math.exp((ORDER - rows.size) / MEMORY)
        return Rates(
            keep * self.samples + rows.size - ORDER,
            keep * self.due + due,
            keep * self.spoilt_at_fold + at_fold,
            keep * self.spoilt_elsewhere + elsewhere,
            keep * self.restarts + restarts,
            self.cuts,
        )

    def odds(self, board: Board, spread: float, least_at_fold: float = 0.0) -> Odds:
        """Laplace's rule, as if a window had come first with one spoilt sample and a hundredth of a restart.

        spread: the predictor's. In noise a sharp corner looks like a slip, so only mild ones are tried.
        """
        samples = self.samples + MEMORY
        at_fold = max((self.spoilt_at_fold + 1) / (self.due + MEMORY / 20), least_at_fold)
        rates = at_fold, (self.spoilt_elsewhere + 1) / samples, (self.restarts + 0.01) / samples
        at_fold, elsewhere, restart = (-math.log(rate) for rate in rates)
        turn = 0.5 if spread < 0.057 else ROUGH
        corner = Mode(2, turn**2, 8.0)  # once in 3,000 samples
        modes = Mode(ORDER, 0.0, 0.0), corner, Mode(0, 0.0, restart)
        return Odds(modes, at_fold, elsewhere, board.centre, board.trip - OUTSIDE, board.resolution)


@step_kernel
def _count_events(rows: Tape, board: Board) -> tuple[int, int, int, int, int]:
    due = at_fold = elsewhere = restarts = jumps = 0
    for n in range(ORDER, rows.wrapped.size):
        is_due = abs(rows.signal[n] - rows.folds[n - 1] - board.centre) > board.trip - OUTSIDE
        is_spoilt = rows.marks[n] & SPOILT != 0 and not rows.clipped[n]
        due += is_due
        at_fold += is_spoilt and is_due
        elsewhere += is_spoilt and not is_due
        if rows.marks[n] & RESTART:
            jump = rows.signal[n] - 2 * rows.signal[n - 1] + rows.signal[n - 2]
            restarts, jumps = restarts + 1, jumps + (abs(jump - np.rint(jump)) > LARGE_ERROR)
    return due, at_fold, elsewhere, restarts, jumps
