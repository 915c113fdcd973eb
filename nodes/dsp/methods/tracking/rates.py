"""How often each kind of event has lately come. The beam's costs are the logarithms of these rates."""

from dataclasses import dataclass, replace

import numpy as np

from nodes.dsp.methods.tracking.branches import ROUGH, Mode, Odds
from nodes.dsp.model.board import OUTSIDE, Board
from nodes.dsp.model.predictor import MEMORY, ORDER
from nodes.dsp.pipeline.tape import RESTART, SPOILT, Tape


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
        return (
            replace(self, cuts=self.cuts * np.exp(-samples / MEMORY) + is_cut)
            if self.cuts or is_cut
            else self
        )

    def with_events_in(self, rows: Tape, board: Board) -> "Rates":
        """Of all but the first ORDER rows."""
        marks, keep = rows.marks[ORDER:], np.exp((ORDER - rows.size) / MEMORY)
        is_due = (
            np.abs(rows.signal[ORDER:] - rows.folds[ORDER - 1 : -1] - board.centre) > board.trip - OUTSIDE
        )
        is_spoilt = (marks & SPOILT != 0) & ~rows.clipped[ORDER:]
        return Rates(
            keep * self.samples + marks.size,
            keep * self.due + np.count_nonzero(is_due),
            keep * self.spoilt_at_fold + np.count_nonzero(is_spoilt & is_due),
            keep * self.spoilt_elsewhere + np.count_nonzero(is_spoilt & ~is_due),
            keep * self.restarts + np.count_nonzero(marks & RESTART),
            self.cuts,
        )

    def odds(self, board: Board, spread: float, least_at_fold: float = 0.0) -> Odds:
        """Laplace's rule, as if a window had come first with one spoilt sample and a hundredth of a restart.

        spread: the predictor's. In noise, a sharp corner cannot be told from a slip, so only mild ones are tried.
        """
        samples = self.samples + MEMORY
        at_fold = max((self.spoilt_at_fold + 1) / (self.due + MEMORY / 20), least_at_fold)
        rates = at_fold, (self.spoilt_elsewhere + 1) / samples, (self.restarts + 0.01) / samples
        at_fold, elsewhere, restart = (-np.log(rates)).tolist()
        turn = 0.5 if spread < 0.057 else ROUGH
        corner = Mode(2, turn**2, np.inf if self.is_jumpy else 8.0)  # once in 3,000 samples
        modes = Mode(ORDER, 0.0, 0.0), corner, Mode(0, 0.0, restart)
        return Odds(modes, at_fold, elsewhere, board.centre, board.trip - OUTSIDE, board.resolution)
