"""The order of the stages, for one unbroken stretch of one channel's samples.

    a method -> checks and breaks -> level -> counts

The survey comes before these and restoration after, in channel.py, since those two outlast a gap.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Counts, Flags, Floats, Integers, Marks, Table, step_kernel, table_of
from nodes.dsp.model.band import Band
from nodes.dsp.model.board import Board
from nodes.dsp.model.predictor import MEMORY
from nodes.dsp.pipeline.columns import Columns
from nodes.dsp.pipeline.survey import Samples
from nodes.dsp.pipeline.tape import RUN, Method, Tape
from nodes.dsp.trust.breaks import Tie, keep_breaks
from nodes.dsp.trust.checks import Checks
from nodes.dsp.trust.counts import Agreement, anchor
from nodes.dsp.trust.level import Levelled, Leveller, LevelRule


class Decided(NamedTuple):
    """The signal is `volts` plus `folds` steps. They are views, which last until the next push."""

    volts: Floats
    folds: Integers
    marks: Marks


class Stages:
    def __init__(self, band: Band | None, rule: LevelRule, method: Method, follows_break: int) -> None:
        self._method, self._checks, self._leveller = method, Checks(band), Leveller(band, rule, follows_break)
        self._agreement, self._tie = table_of(Agreement), table_of(Tie, owed=follows_break)
        self._rows = Columns[tuple[Floats, Counts, Flags, Floats, Marks, Integers, Floats, Integers, Marks]](
            float, np.int8, bool, float, np.uint16, np.int64, float, np.int64, np.uint16
        )
        self._decoded = self._checked = self._levelled = self._decided = 0  # how far along the tape each is

    @property
    def held(self) -> int:
        return len(self._rows) - self._decided

    def push(self, samples: Samples, board: Board, final: bool) -> tuple[Decided, Tape, slice]:
        """Returns the samples that are now decided, the tape, and their rows of it."""
        spare = (self._decided - MEMORY) // RUN * RUN if self._decided > MEMORY else 0
        self._rows.drop(spare)
        self._rows.add(*samples, samples.volts * (1 / board.step))
        volts, counts, clipped, wrapped, marks, folds, signal, true_folds, all_marks = self._rows.columns
        tape, result = Tape(wrapped, counts, clipped, marks, folds, signal), Levelled(true_folds, all_marks)

        self._decoded = self._method.decode(tape, board, self._decoded - spare, final)
        self._checked = self._checks.advance(tape, board, self._checked - spare, self._decoded, final)
        self._levelled = self._leveller.advance(tape, result, self._levelled - spare, self._checked, final)
        first = self._decided - spare
        self._decided = _decide(tape, result, first, self._levelled, final, self._agreement, self._tie)

        rows = slice(first, self._decided)
        return Decided(volts[rows], result.folds[rows], result.marks[rows]), tape, rows


@step_kernel
def _decide(
    tape: Tape, result: Levelled, at: int, end: int, final: bool, agreement: Table[Agreement], tie: Table[Tie]
) -> int:
    """Ties the level to the counts, and then settles the breaks. Returns how far."""
    end = anchor(tape, result, at, end, final, agreement)
    keep_breaks(result.marks[at:end], tape.folds[at:end], result.folds[at:end], tie[0])
    return end
