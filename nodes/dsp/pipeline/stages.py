"""The order of the stages, for one unbroken run of one channel's samples.

samples -> a method -> checks and breaks -> level -> counts -> Decided
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, Integers, Marks, table_of
from nodes.dsp.model.band import Band
from nodes.dsp.model.board import Board
from nodes.dsp.model.predictor import MEMORY
from nodes.dsp.pipeline.columns import Columns
from nodes.dsp.pipeline.survey import Samples
from nodes.dsp.pipeline.tape import Method, Tape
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
        self._agreement = table_of(Agreement)
        self._tie = table_of(Tie, owed=follows_break)
        self._columns = Columns(float, float, np.int8, bool, np.uint16, np.int64, float, np.int64, np.uint16)
        self._reached = [0, 0, 0, 0]  # how far along the tape each stage is

    @property
    def held(self) -> int:
        return len(self._columns) - self._reached[-1]

    def push(self, samples: Samples, board: Board, final: bool) -> tuple[Decided, Tape]:
        """Returns the samples that are now decided, and their rows of the tape."""
        self._columns.drop(spare := max(self._reached[-1] - MEMORY, 0))
        decoded, checked, levelled, first = (each - spare for each in self._reached)
        self._columns.add(samples.volts, 0.0, samples.counts, samples.clipped)
        volts, *columns = self._columns.columns
        tape, result = Tape._make(columns[:-2]), Levelled._make(columns[-2:])
        np.multiply(samples.volts, 1 / board.step, out=tape.wrapped[tape.size - samples.volts.size :])

        decoded = self._method.decode(tape, board, decoded, final)
        checked = self._checks.advance(tape, board, checked, decoded, final)
        levelled = self._leveller.advance(tape, result, levelled, checked, final)
        end = anchor(tape, result, first, levelled, final, self._agreement)

        self._reached, rows = [decoded, checked, levelled, end], slice(first, end)
        keep_breaks(result.marks[rows], tape.folds[rows], result.folds[rows], self._tie[0])
        return Decided(volts[rows], result.folds[rows], result.marks[rows]), tape.view(rows)
