"""The order of the stages, for one unbroken stretch of one channel's samples.

    a method -> checks and breaks -> level -> counts

The survey comes before these and restoration after, in channel.py, since those two outlast a gap.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Counts, Flags, Floats, Integers, Marks, table_of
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
        self._reached = [0, 0, 0, 0]  # how far along the tape each stage is

    @property
    def held(self) -> int:
        return len(self._rows) - self._reached[-1]

    def push(self, samples: Samples, board: Board, final: bool) -> tuple[Decided, Tape]:
        """Returns the samples that are now decided, and their rows of the tape."""
        self._rows.drop(spare := max(self._reached[-1] - MEMORY, 0) // RUN * RUN)
        decoded, checked, levelled, first = (each - spare for each in self._reached)
        self._rows.add(*samples)
        columns = self._rows.columns
        volts, counts, clipped, wrapped = columns[:4]
        tape, result = Tape(wrapped, counts, clipped, *columns[4:7]), Levelled(*columns[7:])
        np.multiply(samples.volts, 1 / board.step, out=wrapped[wrapped.size - samples.volts.size :])

        decoded = self._method.decode(tape, board, decoded, final)
        checked = self._checks.advance(tape, board, checked, decoded, final)
        levelled = self._leveller.advance(tape, result, levelled, checked, final)
        end = anchor(tape, result, first, levelled, final, self._agreement)

        self._reached, rows = [decoded, checked, levelled, end], slice(first, end)
        keep_breaks(result.marks[rows], tape.folds[rows], result.folds[rows], self._tie[0])
        return Decided(volts[rows], result.folds[rows], result.marks[rows]), tape.view(rows)
