"""The last stage, with `restore`: it passes the decided samples through a `Restorer`."""

import numpy as np

from nodes.dsp.jit import Integers, Marks
from nodes.dsp.model.board import OUTSIDE, Board
from nodes.dsp.pipeline.columns import Columns
from nodes.dsp.pipeline.stages import Decided
from nodes.dsp.pipeline.tape import BREAK, DOUBT, FAR_OFF, OVER_RANGE, OVERDRIVEN, RESTART, SPOILT, Tape
from nodes.dsp.restore.stage import Restorer, Rows


class Restoring:
    def __init__(self, restorer: Restorer) -> None:
        self.restorer, self._waiting = restorer, Columns[tuple[Integers, Marks]](np.int64, np.uint16)

    @property
    def held(self) -> int:
        return len(self._waiting)

    def push(self, decided: Decided, tape: Tape, board: Board, final: bool) -> Decided:
        """`tape` holds the same samples as `decided`. A spoilt one is trusted once it has been filled in."""
        _, folds, marks = decided
        errors = (tape.wrapped + tape.folds - tape.signal) * (marks & SPOILT != 0)
        is_mendable = (errors != 0) & (marks & OVERDRIVEN == 0)
        self._waiting.add(folds, np.where(is_mendable, marks & ~np.uint16(FAR_OFF), marks))
        is_tied = marks & (DOUBT | OVER_RANGE) == 0
        rows = Rows(
            tape.wrapped,
            folds,
            errors,
            tape.clipped,
            is_tied,
            marks & (BREAK | RESTART) != 0,
            np.abs(tape.wrapped - board.centre) > board.trip - OUTSIDE,
        )
        restored = self.restorer.push(rows, board.resolution, final)
        (folds, marks), count = self._waiting.columns, restored.values.size
        self._waiting.drop(count)
        folds, marks = folds[:count] + restored.moved, marks[:count] | np.uint16(FAR_OFF) * restored.doubted
        return Decided(board.step * (restored.values - folds), folds, marks)
